"""The points of a Pareto front, and how far a policy lies from them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gym_flowsched.comparing import Comparison
from gym_flowsched.exact.mixtures import cheapest_mix, safest_mix
from gym_flowsched.metrics import Performance
from gym_flowsched.scenario import Scenario

MUCH_BLOCKING = 0.01


def class_costs(performance: Performance) -> NDArray[np.float64]:
    return np.array([each.cost for each in performance.by_class])


@dataclass(frozen=True)
class FrontPoints:
    scenario: Scenario
    discount: float
    tolerance: float
    points: tuple[Performance, ...]
    """Each is a policy's figures. Mixtures of neighbours fill the front between them."""
    comparison: Comparison | None
    """That of the policies beside the front."""

    @property
    def costs(self) -> NDArray[np.float64]:
        """By [point, class], in the order of the first class's cost."""
        return np.array([class_costs(point) for point in self.points])

    @property
    def by_blocking(self) -> NDArray[np.bool_]:
        """For each point, whether it blocks 1% more of a class than the point that blocks least."""
        shares = np.array([[each.blocking for each in point.by_class] for point in self.points])
        least = shares[shares.max(axis=1).argmin()]
        return np.asarray((shares > least + MUCH_BLOCKING).any(axis=1))

    @property
    def policies(self) -> dict[str, Performance]:
        results = self.comparison.policies if self.comparison else ()
        return {each.name: each.performance for each in results}

    def distance(self, performance: Performance) -> float:
        """A policy's gap at the weights that suit it best: the share by which all its classes
        cost more than those of some mixture of the front's points."""
        own, counts = class_costs(performance), class_costs(performance) > 0
        if not (counts.any() and np.isfinite(own).all()):
            return float(own.sum())
        ratio = safest_mix(self.costs[:, counts] / own[counts]).value
        return max(1 / ratio - 1, 0.0) if ratio > 0 else np.inf

    def free_saving(self, performance: Performance) -> float:
        """The share of a policy's cost that the front saves with no class worse off.

        It can be large where `distance` is 0, since weights may ignore a class altogether.
        """
        own = class_costs(performance)
        if not (np.isfinite(own).all() and (own > 0).all()):
            return 0.0
        mix = cheapest_mix(self.costs.sum(axis=1), self.costs / own, 1 + 1e-5)
        return max(1 - mix.value / own.sum(), 0.0) if mix else 0.0
