"""A module for each command, named after it and holding `command`.

They import the rest of the package inside their functions, so that `--help` is immediate.
"""
