"""Result records of a comparison: each policy's cost and gap, and the optimum or bound."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from gym_flowsched.errors import FlowSchedError, unknown_name
from gym_flowsched.exact import HasValues
from gym_flowsched.metrics import Performance
from gym_flowsched.scenario import Scenario
from gym_flowsched.simulation import Estimate


@dataclass(frozen=True)
class Reference:
    """What gaps are measured from. A gap to a "bound" is at least the gap to the "optimum"."""

    kind: str
    cost: float
    performance: Performance | None = None
    """The optimal policy's figures, where they were computed."""


@dataclass(frozen=True)
class PolicyResult(HasValues):
    """One policy's figures. Half-widths are those of 95% intervals, and 0 when exact.

    An exact result also has the policy's `values` and `action_values`.
    """

    name: str
    performance: Performance
    gap: float | None
    """cost / reference − 1; None without a reference, or if it breaks a limit."""
    difference: float
    """Its cost minus that of the first policy, paired when simulated."""
    difference_half_width: float = 0.0
    estimate: Estimate | None = field(default=None, repr=False)
    """When simulated: every figure's interval, delay percentiles and fairness."""
    meets_limits: bool | None = True
    """None if that is unknown, as when a simulated interval lies on both sides of a limit."""

    @property
    def cost(self) -> float:
        return self.performance.total.cost

    @property
    def half_width(self) -> float:
        return self.estimate.half_width if self.estimate else 0.0

    @property
    def costs(self) -> NDArray[np.float64]:
        """The cost in each replication, or the one exact cost."""
        return self.estimate.costs if self.estimate else np.array([self.cost])

    @property
    def delay(self) -> float:
        return self.performance.total.delay

    @property
    def blocking(self) -> float:
        return self.performance.total.blocking

    @property
    def throughput(self) -> float:
        return self.performance.total.throughput

    @property
    def late(self) -> float | None:
        return self.performance.total.late


@dataclass(frozen=True)
class Mixture:
    """The cheapest way to meet the limits by playing rules in long turns."""

    shares: dict[str, float]
    """Of the time, by rule."""
    cost: float
    half_width: float
    gap: float | None


@dataclass(frozen=True)
class ComparisonFigures:
    scenario: Scenario
    method: str
    """The one used: "exact" or "simulate"."""
    discount: float
    reference: Reference | None
    policies: tuple[PolicyResult, ...]
    notes: tuple[str, ...] = ()
    seed: int | None = None
    slots: int | None = None
    """The slots simulated for each policy, without the warm-up."""
    mixture: Mixture | None = None
    """Under limits, the best mixture of the rules, if any meets them: the baseline to beat."""

    def __getitem__(self, name: str) -> PolicyResult:
        by_name = {policy.name: policy for policy in self.policies}
        if name not in by_name:
            raise FlowSchedError(unknown_name("policy", name, by_name))
        return by_name[name]


def gap_between(cost: float, reference: float) -> float:
    if cost == reference:
        return 0.0 if math.isfinite(cost) else math.nan
    if reference > 0:
        return cost / reference - 1
    return math.inf * cost
