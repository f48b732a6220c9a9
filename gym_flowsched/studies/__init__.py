"""Comparisons, training runs, figures and sweeps, built on everything below."""
