from gym_flowsched.comparing import Comparison, PolicyResult, Reference  # noqa: F401 (a released path)
