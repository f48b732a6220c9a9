"""Estimates with 95% intervals, from independent replications."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gym_flowsched.metrics import Metrics, Performance
from gym_flowsched.scenario import Scenario
from gym_flowsched.simulation.tallies import Tallies, delay_percentile, pool

PERCENTILES = (50, 95, 99)
SECTIONS = 16
"""A ratio or percentile takes its interval from its spread over this many sets of replications."""


@dataclass(frozen=True)
class Estimate:
    """A policy's simulated figures. Each `half_width` is that of a 95% interval."""

    costs: NDArray[np.float64]
    """One a replication. With one seed, these pair up across policies."""
    performance: Performance
    half_widths: Performance
    delay_percentiles: dict[int, float]
    """Of completed flows: exact to 256 slots, and within 0.6% beyond."""
    delay_percentile_half_widths: dict[int, float]
    fairness: float
    """Jain's index of completed flows' size / delay: 1 when all are equal."""
    fairness_half_width: float
    warnings: tuple[str, ...] = ()

    @property
    def cost(self) -> float:
        return self.performance.total.cost

    @property
    def half_width(self) -> float:
        return self.half_widths.total.cost


def mean_interval(values: ArrayLike) -> tuple[float, float]:
    """The mean of independent values, and the half-width of its 95% Student interval."""
    sample = np.asarray(values, dtype=float)
    return float(sample.mean()), float(_half_width(sample))


def _half_width(sample: NDArray[Any]) -> NDArray[np.float64]:
    from scipy.special import stdtrit

    count = len(sample)
    if count < 2:
        return np.full(sample.shape[1:], np.nan)
    with np.errstate(invalid="ignore"):
        return stdtrit(count - 1, 0.975) * sample.std(axis=0, ddof=1) / np.sqrt(count)


def estimate(
    scenario: Scenario, class_costs: NDArray[np.float64], tallies: Tallies, delays: NDArray[Any]
) -> Estimate:
    """Summarise costs by [replication, class], tallies, and histograms by [section, bin]."""
    costs = _with_total(class_costs)
    overall, by_section = tallies.pooled(1), tallies.pooled(min(SECTIONS, len(tallies.slots)))
    means = [costs.mean(axis=0), *(each[0] for each in _ratios(overall))]
    widths = [_half_width(each) for each in (costs, *_ratios(by_section))]
    return Estimate(
        costs=costs[:, 0],
        performance=_performance(means),
        half_widths=_performance(widths),
        delay_percentiles={p: delay_percentile(pool(delays, 1), p).item() for p in PERCENTILES},
        delay_percentile_half_widths={
            p: float(_half_width(delay_percentile(delays, p))) for p in PERCENTILES
        },
        fairness=_fairness(scenario, overall).item(),
        fairness_half_width=float(_half_width(_fairness(scenario, by_section))),
    )


def _with_total(by_class: NDArray[Any]) -> NDArray[Any]:
    return np.column_stack([by_class.sum(axis=1), by_class])


def _ratios(tallies: Tallies) -> list[NDArray[np.float64]]:
    """Delay (by Little's law), blocking and throughput: the total, and then each class."""
    completed = _with_total(tallies.completed)
    with np.errstate(divide="ignore", invalid="ignore"):
        return [
            _with_total(tallies.user_slots) / completed,
            _with_total(tallies.blocked) / np.maximum(_with_total(tallies.arrived), 1),
            completed / tallies.slots[:, :1],
        ]


def _performance(columns: list[NDArray[np.float64]]) -> Performance:
    total, *by_class = (Metrics(*row) for row in np.column_stack(columns).tolist())
    return Performance(total, tuple(by_class))


def _fairness(scenario: Scenario, tallies: Tallies) -> NDArray[np.float64]:
    bits = [each.mean_size_bits for each in scenario.classes]
    unit = np.ones(len(bits)) if None in bits else np.array(bits)
    flows = tallies.completed.sum(axis=1)
    with np.errstate(invalid="ignore"):
        return (tallies.speed_sum @ unit) ** 2 / (flows * (tallies.speed_squares @ unit**2))
