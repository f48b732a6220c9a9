"""A policy's simulated figures with 95% Student intervals, from independent replications."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gym_flowsched.metrics import Metrics, Performance
from gym_flowsched.scenario import Scenario
from gym_flowsched.simulation.tables import size_units
from gym_flowsched.simulation.tallies import Tallies, delay_percentile, pool, speed_percentile

PERCENTILES = (50, 95, 99)
THROUGHPUT_PERCENTILES = (5, 50)
_LARGEST_SHIFT = 2.5  # in half-widths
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
    slots: int = 0
    """The slots that the cost was really measured over, without any warm-up."""
    plain_costs: NDArray[np.float64] | None = None
    """Where control variates correct `costs`, the costs as they were paid."""
    independent: int | None = None
    """Where replications follow each other in a run, how many sets of them count as independent."""
    flow_throughput_percentiles: dict[int, float] = field(default_factory=dict)
    """Of completed flows' size / delay, within 0.6%. They are in Mbit/s if every class has
    `mean_size_bits`, and otherwise in a class's mean sizes per slot."""
    flow_throughput_percentile_half_widths: dict[int, float] = field(default_factory=dict)

    @property
    def cost(self) -> float:
        return self.performance.total.cost

    @property
    def half_width(self) -> float:
        return self.half_widths.total.cost

    def minus(self, other: "Estimate") -> tuple[float, float]:
        """This cost minus another with the same seed, and the half-width of that difference."""
        if len(self.costs) != len(other.costs):  # then the runs do not pair up
            return self.cost - other.cost, float(np.hypot(self.half_width, other.half_width))
        sets = min(each.independent or len(each.costs) for each in (self, other))
        differences = self.costs - other.costs
        half_width = _half_width(_means(differences, sets))
        paid = [e.costs if e.plain_costs is None else e.plain_costs for e in (self, other)]
        if self.plain_costs is not None or other.plain_costs is not None:
            half_width = _widened(
                half_width, _means(paid[0] - paid[1], sets), _means(paid[0] + paid[1], sets)
            )
        return float(differences.mean()), float(half_width)

    def with_costs_of(self, other: "Estimate", slots: int) -> "Estimate":
        """These figures with another estimate's costs, which were measured over `slots`."""

        def merged(own: Performance, costs: Performance) -> Performance:
            pairs = zip((own.total, *own.by_class), (costs.total, *costs.by_class), strict=True)
            total, *by_class = (replace(figures, cost=each.cost) for figures, each in pairs)
            return Performance(total, tuple(by_class))

        return replace(
            self,
            costs=other.costs,
            plain_costs=other.plain_costs,
            independent=other.independent,
            performance=merged(self.performance, other.performance),
            half_widths=merged(self.half_widths, other.half_widths),
            slots=slots,
        )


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


def _means(values: NDArray[Any], sets: int) -> NDArray[np.float64]:
    return (
        values if sets == len(values) else values.reshape(sets, -1, *values.shape[1:]).mean(axis=1)
    )


def _widened(half_width: Any, paid: NDArray[Any], scale: NDArray[Any]) -> NDArray[np.float64]:
    """Control variates cannot correct for what is too rare to happen in the run.

    That error falls as 1 / slots, like the square of the plain mean's, so allow half of that.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        relative = np.nan_to_num(_half_width(scale) / np.abs(scale.mean(axis=0)))
    return np.hypot(half_width, _half_width(paid) * np.minimum(relative / 2, 1))


def estimate(
    scenario: Scenario,
    class_costs: NDArray[np.float64],
    tallies: Tallies,
    delays: NDArray[Any],
    corrected: NDArray[np.float64] | None = None,
    independent: int | None = None,
) -> Estimate:
    """Summarise costs by [replication, class], tallies, and histograms by [section, bin].

    `corrected` are the same costs with control variates. They are used if they do better.
    """
    costs, plain_costs = _with_total(class_costs), None
    sets = independent or len(costs)
    cost_widths = _half_width(paid := _means(costs, sets))
    if corrected is not None:
        narrowed = _widened(_half_width(_means(_with_total(corrected), sets)), paid, paid)
        shift = _means(corrected.sum(axis=1), sets) - paid[:, 0]
        # A correction has mean 0. One that plainly has not comes from a run that has not settled.
        if narrowed[0] < cost_widths[0] and abs(shift.mean()) < _LARGEST_SHIFT * _half_width(shift):
            costs, plain_costs, cost_widths = _with_total(corrected), costs[:, 0], narrowed
    overall, by_section = tallies.pooled(1), tallies.pooled(min(SECTIONS, sets, len(tallies.slots)))
    delays = pool(delays, min(sets, len(delays)))
    means = [costs.mean(axis=0), *(each[0] for each in _ratios(scenario, overall))]
    widths = [cost_widths, *map(_half_width, _ratios(scenario, by_section))]
    unit = megabits_a_second(scenario) or 1
    return Estimate(
        costs=costs[:, 0],
        plain_costs=plain_costs,
        independent=independent,
        performance=_performance(scenario, means),
        half_widths=_performance(scenario, widths),
        delay_percentiles={p: delay_percentile(pool(delays, 1), p).item() for p in PERCENTILES},
        delay_percentile_half_widths={
            p: float(_half_width(delay_percentile(delays, p))) for p in PERCENTILES
        },
        fairness=_fairness(scenario, overall).item(),
        fairness_half_width=float(_half_width(_fairness(scenario, by_section))),
        flow_throughput_percentiles={
            p: unit * speed_percentile(pool(delays, 1), p).item() for p in THROUGHPUT_PERCENTILES
        },
        flow_throughput_percentile_half_widths={
            p: unit * float(_half_width(speed_percentile(delays, p)))
            for p in THROUGHPUT_PERCENTILES
        },
    )


def megabits_a_second(scenario: Scenario) -> float | None:
    """The largest mean size of any class per slot, in Mbit/s; None unless all are known in bits."""
    if scenario.slot_seconds and all(each.mean_size_bits for each in scenario.classes):
        return float(size_units(scenario).max() / scenario.slot_seconds / 1e6)
    return None


def _with_total(by_class: NDArray[Any]) -> NDArray[Any]:
    return np.column_stack([by_class.sum(axis=1), by_class])


def _ratios(scenario: Scenario, tallies: Tallies) -> list[NDArray[np.float64]]:
    """Delay (by Little's law), blocking, throughput and late: the total, and then each class."""
    completed = _with_total(tallies.completed)
    has_deadline = np.array([bool(each.deadline) for each in scenario.classes])
    # In a batch, every user completes once.
    flows = (tallies.completed if scenario.is_batch else tallies.arrived) * has_deadline
    late = (tallies.overdue + tallies.blocked) * has_deadline
    with np.errstate(divide="ignore", invalid="ignore"):
        return [
            _with_total(tallies.user_slots) / completed,
            _with_total(tallies.blocked) / np.maximum(_with_total(tallies.arrived), 1),
            completed / tallies.slots[:, :1],
            # A flow may turn late in a run without arriving in it.
            np.minimum(_with_total(late) / np.maximum(_with_total(flows), 1), 1),
        ]


def _performance(scenario: Scenario, columns: list[NDArray[np.float64]]) -> Performance:
    has_late = [scenario.has_deadlines, *(each.deadline for each in scenario.classes)]
    rows = zip(np.column_stack(columns).tolist(), has_late, strict=True)
    total, *by_class = (Metrics(*(row if is_whole else row[:-1])) for row, is_whole in rows)
    return Performance(total, tuple(by_class))


def _fairness(scenario: Scenario, tallies: Tallies) -> NDArray[np.float64]:
    unit, flows = size_units(scenario), tallies.completed.sum(axis=1)
    with np.errstate(invalid="ignore"):
        return (tallies.speed_sum @ unit) ** 2 / (flows * (tallies.speed_squares @ unit**2))
