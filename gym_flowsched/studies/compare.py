from gym_flowsched.comparing import compare  # noqa: F401 (a released path)
