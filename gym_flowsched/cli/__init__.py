"""The `flowsched` program: argument parsing and printing only."""

from gym_flowsched.cli.program import main

__all__ = ["main"]
