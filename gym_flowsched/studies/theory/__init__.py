"""The paper's propositions and conjectures, put to numerical tests."""

from gym_flowsched.studies.theory.finding import Finding
from gym_flowsched.studies.theory.optimality import proposition5_conditions
from gym_flowsched.studies.theory.study import check_theory

__all__ = ["Finding", "check_theory", "proposition5_conditions"]
