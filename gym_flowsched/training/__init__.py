"""`train` and its learning curve."""

from gym_flowsched.training.running import Training, TrainingInterrupted, read_settings, train

__all__ = ["Training", "TrainingInterrupted", "read_settings", "train"]
