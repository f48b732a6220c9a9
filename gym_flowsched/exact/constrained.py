"""The optimum under limits on mean delay and blocking, by column generation.

A linear program mixes the policies found so far, and puts a price on each limit. The best policy at
those prices joins them, and its priced cost gives a lower bound. When the two meet, the policies'
time in each state tells how to merge them into one random policy.

Sources: Dantzig and Wolfe (1960); Altman (1999), constrained Markov decision processes.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gym_flowsched.errors import FlowSchedError
from gym_flowsched.exact.class_space import Indices, Vector
from gym_flowsched.exact.criterion import Criterion, Interval
from gym_flowsched.exact.evaluation import analyse
from gym_flowsched.exact.mixtures import Mix, cheapest_mix, safest_mix, usage
from gym_flowsched.exact.model import Model
from gym_flowsched.exact.performance import performance
from gym_flowsched.exact.policy_table import PolicyTable, RandomPolicyTable
from gym_flowsched.exact.pricing import Pricing
from gym_flowsched.metrics import Performance
from gym_flowsched.scenario import Limit, Scenario

SLACK = 1e-7
"""A usage this much above 1 is rounding, and still meets its limit."""
_MOST_ROUNDS = 100
_ROUGH_TOLERANCE = 1e-2
_REACH_TOLERANCE = 1e-5


class ImpossibleLimitsError(FlowSchedError):
    """No policy meets all of the scenario's limits."""


class Column(NamedTuple):
    actions: Indices
    shares: Vector
    performance: Performance


class ConstrainedOptimum(NamedTuple):
    interval: Interval
    table: PolicyTable
    prices: Vector


def solvable_limits(scenario: Scenario) -> list[Limit]:
    """Whether a flow is late depends on its age, which the exact model lacks."""
    return [limit for limit in scenario.limits if limit.kind != "late"]


class ColumnGeneration:
    def __init__(
        self, model: Model, criterion: Criterion, report: Callable[[Interval], None]
    ) -> None:
        self._model, self._criterion, self._report = model, criterion, report
        self._scenario, self._limits = model.scenario, solvable_limits(model.scenario)
        self._pricing = Pricing(model, criterion)
        self._columns: list[Column] = []
        self._rounds = _MOST_ROUNDS * len(self._limits)

    def run(self) -> ConstrainedOptimum:
        tolerance, prices = self._criterion.tolerance, np.zeros(len(self._limits))
        lower = self._add_best(self._limits, prices, 1.0, _ROUGH_TOLERANCE)
        allowed = max(self._find_feasible(), 1.0)
        for _ in range(self._rounds):
            mix = self._cheapest(allowed)
            self._report(Interval(mix.value, lower, mix.value))
            if mix.value - lower <= tolerance / 2 * lower:
                break
            # While the ends lie far apart, a rough solve moves them as well as an exact one.
            width = max((mix.value - lower) / 30, tolerance / 4 * lower)
            accuracy = min(width / (mix.value + mix.prices.sum()), _ROUGH_TOLERANCE)
            lower = max(lower, self._add_best(self._limits, mix.prices, 1.0, accuracy))
        return self._merged(self._cheapest(allowed), lower)

    def _usages(self, limits: Sequence[Limit]) -> Vector:
        return np.array([usage(self._scenario, limits, each.performance) for each in self._columns])

    def _cheapest(self, allowed: float) -> Mix:
        costs = [each.performance.total.cost for each in self._columns]
        usages = self._usages(self._limits)
        mix = cheapest_mix(costs, usages, allowed) or cheapest_mix(
            costs, usages, allowed + SLACK / 2
        )
        assert mix is not None
        return mix

    def _add_best(
        self, limits: Sequence[Limit], prices: Vector, cost_weight: float, tolerance: float
    ) -> float:
        """Returns a lower bound on cost_weight × cost + prices · (usage − 1), for any policy."""
        scenario, constant = self._scenario, -prices.sum()
        holding = cost_weight * scenario.per_class("holding_cost")
        blocking = cost_weight * scenario.per_class("blocking_cost")
        for limit, price in zip(limits, prices, strict=True):
            # Those present before service are those who wait, and the arrivals that were admitted.
            waiting, blocked, _ = price * limit.usage(*np.eye(3))
            holding[limit.user_class] += waiting
            blocking[limit.user_class] += max(blocked - waiting, 0)
            constant += waiting * limit.arrival_rate
        best = self._pricing.best(holding, blocking, tolerance)
        self._columns.append(Column(best.actions, best.shares, best.performance))
        return best.interval.lower + constant

    def _find_feasible(self) -> float:
        """Add policies until a mixture meets the limits. Returns its highest usage."""
        mix = self._safest(self._limits, enough=1.0)
        if mix.value > 1 + SLACK / 2:
            raise ImpossibleLimitsError(self._how_far())
        return mix.value

    def _safest(self, limits: Sequence[Limit], enough: float) -> Mix:
        """It stops at a usage that is low `enough`, or that is shown to be near the lowest."""
        lower = 0.0
        for _ in range(self._rounds):
            mix = safest_mix(self._usages(limits))
            gap = mix.value - lower
            is_known = gap <= (_REACH_TOLERANCE if lower > enough else SLACK / 4) * mix.value
            if mix.value <= enough or is_known:
                return mix
            accuracy = min(gap / mix.value / 30, _ROUGH_TOLERANCE)
            lower = max(lower, 1 + self._add_best(limits, mix.prices, 0.0, accuracy))
        raise FlowSchedError(
            "the solver could not tell whether any policy meets the limits, as it did not reach "
            "its tolerance; loosen them, or simulate."
        )

    def _how_far(self) -> str:
        """Dinkelbach's method finds the least factor by which all the limits must be raised."""
        limits, factor, lowest = self._limits, 1.0, math.inf
        for _ in range(self._rounds):
            raised = [each._replace(value=factor * each.value) for each in limits]
            factor = self._factor_needed(self._safest(raised, enough=0.0))
            if math.isfinite(lowest) and factor > lowest * (1 - _REACH_TOLERANCE):
                break
            lowest = factor
            factor = factor if math.isfinite(factor) else 2 * raised[0].value / limits[0].value
        factor = min(factor, lowest)
        texts = [_raised_text(self._scenario, limit, factor) for limit in limits]
        if math.isinf(factor):
            return "no policy meets the limits, as the flows of a class never finish; remove them."
        if len(limits) == 1:
            return f"no policy meets the limit. The lowest that can be met is {texts[0]}."
        return (
            f"no policy meets all the limits. Each would have to be {factor:.4g} times as high, "
            f"which is {'; '.join(texts)}."
        )

    def _factor_needed(self, mix: Mix) -> float:
        """The highest ratio of a mixture's figure to its limit."""

        def ratio(limit: Limit) -> float:
            kinds = [limit._replace(kind=kind, value=1.0) for kind in ("delay", "blocking")]
            with_blocked, blocking = mix.shares @ self._usages(kinds)
            if limit.kind == "blocking":
                return blocking / limit.value
            admitted = 1 - blocking
            return (with_blocked - blocking) / admitted / limit.value if admitted > 0 else math.inf

        return max(map(ratio, self._limits))

    def _merged(self, mix: Mix, lower: float) -> ConstrainedOptimum:
        """One policy with the mixture's time in each state, and a certificate of its own."""
        model, used = self._model, np.flatnonzero(mix.shares > 1e-12)
        actions = np.array([self._columns[each].actions for each in used])
        times = np.array([self._columns[each].shares for each in used]).clip(1e-18)
        times *= mix.shares[used, None]
        table = RandomPolicyTable(model, actions, times / times.sum(axis=0))
        departures = table.departures()
        criterion = replace(self._criterion, tolerance=self._criterion.tolerance / 2)
        own, _, occupancy = analyse(model, departures, criterion)
        figures = performance(model, departures, occupancy, own.cost)
        meets = usage(self._scenario, self._limits, figures).max() <= 1 + SLACK
        interval = Interval.around(own.cost, lower, own.upper if meets else math.inf)
        return ConstrainedOptimum(interval, table, mix.prices)


def _raised_text(scenario: Scenario, limit: Limit, factor: float) -> str:
    user_class, key = scenario.classes[limit.user_class], f"max_{limit.kind}"
    key += "_seconds" if limit.kind == "delay" and user_class.max_delay_seconds else ""
    given = getattr(user_class, key)
    value = min(factor * given, 1 if limit.kind == "blocking" else 1e300)
    last_digit = 10.0 ** (math.floor(math.log10(value)) - 3)
    rounded_up = math.ceil(value / last_digit) * last_digit
    return f"{key} = {rounded_up:.4g} for class {user_class.name!r}, not {given:g}"
