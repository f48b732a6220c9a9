from gym_flowsched.comparing import comparison_text  # noqa: F401 (a released path)
