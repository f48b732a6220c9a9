from gym_flowsched.training import Training, TrainingInterrupted, train  # noqa: F401 (a released path)
