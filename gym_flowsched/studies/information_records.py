"""Result records of the value-of-information study: each level's cost and lower bound."""

from dataclasses import dataclass

from gym_flowsched.comparing import Reference
from gym_flowsched.scenario import Scenario


@dataclass(frozen=True)
class Level:
    """What one level of knowledge costs. Half-widths are those of 95% intervals."""

    name: str
    policy: str
    exact: bool
    cost: float
    half_width: float
    gap: float | None
    """cost / reference − 1; None without a reference above 0."""
    difference: float
    """Its cost minus that of pi-star with full knowledge, paired when simulated."""
    difference_half_width: float
    blocking: float
    blocking_half_width: float
    lower: float | None = None
    """No policy that knows only this much costs less. None where no bound is known."""


@dataclass(frozen=True)
class InformationFigures:
    scenario: Scenario
    discount: float
    seed: int
    slots: int
    reference: Reference | None
    """The optimum with every channel seen, or else a lower bound on it."""
    levels: tuple[Level, ...]
    notes: tuple[str, ...]
