"""Each copy's counts of arrivals, completions and delays, and the metrics that follow from them."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gym_flowsched.scenario import Scenario
from gym_flowsched.simulation.population import (
    BINS_PER_DOUBLING,
    DELAY_BINS,
    EXACT_DELAYS,
    LOWEST_LOG_SPEED,
)
from gym_flowsched.simulation.records import World


@dataclass(frozen=True)
class Tallies:
    """Sums since the episode began, by [copy, class]; `slots` is the same for every class."""

    slots: NDArray[Any]
    user_slots: NDArray[Any]
    arrived: NDArray[Any]
    blocked: NDArray[Any]
    completed: NDArray[Any]
    discounted_cost: NDArray[Any]
    speed_sum: NDArray[Any]
    speed_squares: NDArray[Any]
    overdue: NDArray[Any]

    @classmethod
    def of(cls, world: World) -> Self:
        queues = world.queues
        slots = np.broadcast_to(world.stations["slot"][:, None], queues.shape).copy()
        kept = {field.name: queues[field.name].copy() for field in fields(cls)[1:]}
        kept["user_slots"] += queues["users"] * slots
        return cls(slots, **kept)

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def __sub__(self, earlier: Self) -> Self:
        return type(self)(*map(np.subtract, vars(self).values(), vars(earlier).values()))

    def pooled(self, sections: int) -> Self:
        """Sums over `sections` equal sets of copies."""
        return type(self)(*(pool(each, sections) for each in vars(self).values()))

    def total_costs(self, scenario: Scenario) -> NDArray[np.float64]:
        """Undiscounted. A user pays for each slot in which it is present, but for its last."""
        holding = scenario.per_class("holding_cost") * (self.user_slots - self.completed)
        return holding + scenario.per_class("blocking_cost") * self.blocked


def pool(by_copy: NDArray[Any], sections: int) -> NDArray[Any]:
    return np.stack([part.sum(axis=0) for part in np.array_split(by_copy, sections)])


def delay_percentile(histograms: NDArray[Any], percent: float) -> NDArray[np.float64]:
    """The least delay that `percent` of the flows do not exceed, from bins on the last axis."""
    bins = _percentile_bin(histograms[..., :DELAY_BINS], percent)
    middle = np.rint(EXACT_DELAYS * 2 ** ((bins - EXACT_DELAYS - 0.5) / BINS_PER_DOUBLING))
    return np.where(bins <= EXACT_DELAYS, bins, middle)


def speed_percentile(histograms: NDArray[Any], percent: float) -> NDArray[np.float64]:
    """The same for a flow's size / delay, where the largest mean size of any class is 1."""
    bins = _percentile_bin(histograms[..., DELAY_BINS:], percent)
    return 2 ** (LOWEST_LOG_SPEED + (bins + 0.5) / BINS_PER_DOUBLING)


def _percentile_bin(histograms: NDArray[Any], percent: float) -> NDArray[np.float64]:
    seen = np.cumsum(histograms, axis=-1)
    bins = (100 * seen < percent * seen[..., -1:]).sum(axis=-1)
    return np.where(seen[..., -1] == 0, np.nan, bins)
