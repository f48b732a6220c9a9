"""The best static priority rule: a search for the fixed order of the groups that costs least.

Where it can, it tries every order by its exact cost. Otherwise it is a local search, and says so.
"""

import functools
import itertools
import logging
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gym_flowsched import exact
from gym_flowsched._util.progress import progress_bar, wants_notices
from gym_flowsched.baselines.group_rules import GroupRule
from gym_flowsched.envs import Views
from gym_flowsched.estimating import Request, estimate_policies
from gym_flowsched.exact.screening import Screen
from gym_flowsched.indices.groups import group_keys
from gym_flowsched.indices.ranking import ranks_of
from gym_flowsched.policies import as_actor
from gym_flowsched.scenario import Scenario

Order = tuple[int, ...]
"""The groups, from the last served to the first."""

_MOST_STATES = 300_000
# Trying every order may take this many states in all. Each order's set-up counts as some more.
_STATES_IN_ALL, _SET_UP_STATES = 20_000_000, 15_000
_STARTS = ("pi-star", "pb", "rb", "sb", "cmu")
_MOST_ORDERS = 100
_SLOTS = 2_000_000
# One that no user is likely to pick, so that the search is not judged on the flows that it saw.
_SEED = 2**63 + 2011

_log = logging.getLogger(__name__)


def best_ranks(scenario: Scenario, discount: float) -> NDArray[np.int64]:
    """Each group's rank, from 0 for the last. No two tie."""
    return np.argsort(_best_order(scenario, discount))


@functools.lru_cache(maxsize=256)
def _best_order(scenario: Scenario, discount: float) -> Order:
    orders = math.factorial(scenario.groups)
    affordable = min(_STATES_IN_ALL // orders - _SET_UP_STATES, _MOST_STATES)
    if affordable > 0 and exact.refusal(scenario, affordable) is None:
        return _best_of_all(scenario, discount)
    is_exact = exact.refusal(scenario, _MOST_STATES) is None
    _log.warning(
        "best-priority cannot try every order here. It makes a local search by %s costs, so "
        "another order may cost less.",
        "exact" if is_exact else "simulated",
    )

    exact_costs = _ExactCosts(scenario, discount) if is_exact else None

    def cost(order: Order) -> float:
        if exact_costs:
            return exact_costs.interval(order)[1]
        return _simulated_cost(scenario, discount, order)

    with progress_bar("searching orders", None, wants_notices()):
        return _local_search(scenario, discount, cost)


class _ExactCosts:
    """Certified intervals. That of an order which costs more than an earlier one may be wide."""

    def __init__(self, scenario: Scenario, discount: float) -> None:
        self._scenario, self._discount = scenario, discount
        self._screen, self._lowest = Screen(scenario, discount), math.inf

    def interval(self, order: Order) -> tuple[float, float]:
        choice = exact.GroupScores(np.argsort(order))

        def decide(_: object) -> list[tuple[float, exact.GroupScores]]:
            return [(1, choice)]

        found = self._screen.above(decide, self._lowest) or exact.evaluate(
            self._scenario, decide, discount=self._discount
        )
        self._lowest = min(self._lowest, found.upper)
        return found.lower, found.upper


def _best_of_all(scenario: Scenario, discount: float) -> Order:
    orders = list(itertools.permutations(range(scenario.groups)))
    costs, intervals = _ExactCosts(scenario, discount), {}
    with progress_bar("trying orders", len(orders), wants_notices()) as report:
        # A good order early on lets the others be ruled out sooner.
        for order in dict.fromkeys([*_orders_of(("pb", "cmu"), scenario, discount), *orders]):
            intervals[order] = costs.interval(order)
            report(len(intervals))
    best = min(orders, key=lambda order: intervals[order][1])
    lowest = min(lower for lower, _ in intervals.values())
    if lowest < intervals[best][1] * (1 - 1e-4):
        _log.warning(
            "The solver did not reach its tolerance: best-priority costs at most %.8g, but "
            "another order may cost as little as %.8g.",
            intervals[best][1],
            lowest,
        )
    return best


def _local_search(scenario: Scenario, discount: float, cost: Callable[[Order], float]) -> Order:
    """From the best index rule's order, swap neighbours of different classes while that helps."""
    costs = {order: cost(order) for order in _orders_of(_STARTS, scenario, discount)}
    best, classes = min(costs, key=costs.__getitem__), scenario.group_class
    while True:
        tried = len(costs)
        for upper in range(len(best) - 1, 0, -1):
            one, other = best[upper - 1 : upper + 1]
            order = (*best[: upper - 1], other, one, *best[upper + 1 :])
            if classes[one] != classes[other] and order not in costs and len(costs) < _MOST_ORDERS:
                costs[order] = cost(order)
                best = order if costs[order] < costs[best] else best
        if len(costs) == tried:
            return best


def _orders_of(rules: tuple[str, ...], scenario: Scenario, discount: float) -> list[Order]:
    ranks = (ranks_of(*group_keys(rule, scenario, discount)) for rule in rules)
    return list(dict.fromkeys(tuple(np.argsort(each, kind="stable").tolist()) for each in ranks))


def _simulated_cost(scenario: Scenario, discount: float, order: Order) -> float:
    """With common random numbers. A batch that never empties costs infinity."""
    rule = GroupRule("best-priority", scenario, Views(), None, np.argsort(order))
    request = Request(slots=_SLOTS, seed=_SEED, discount=discount, control_variates=False)
    # Warm-ups would take most of the time, and episodes need none.
    is_episodic = scenario.is_batch or discount < 1
    request = replace(request, warmup=0) if is_episodic else replace(request, replications=4)
    (estimate,) = estimate_policies([as_actor(scenario, rule)], request)
    return math.inf if math.isnan(estimate.cost) else estimate.cost
