"""Helpers for every layer: compiling, files, plots, progress and text."""
