"""Stable-Baselines3's own algorithms, unchanged, as learners."""
