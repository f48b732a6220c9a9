"""Whittle's Lagrangian relaxation: a lower bound on every policy's cost.

No policy serves more than M users per slot. So charging a price ν ≥ 0 for each user served and
refunding νM per slot can only lower its cost, and then nothing ties the classes together:

    optimum ≥ Σ over classes (the class's own optimum at price ν) − νM.

That holds for every ν, so the search for the best one needs no accuracy.

Sources: Whittle (1988); Jacko (2011), section 4.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gym_flowsched.exact.class_space import Vector, expected_blocked
from gym_flowsched.exact.criterion import TOLERANCE, Criterion
from gym_flowsched.exact.model import Model
from gym_flowsched.exact.one_user import OneUser
from gym_flowsched.exact.policy_iteration import PolicyIteration
from gym_flowsched.exact.size import Size, estimate_size
from gym_flowsched.scenario import Scenario

# A class is solved whole, at some twenty prices, if it is within all of these.
_MOST_STATES = 12_000
_MOST_ACTIONS = 250
_MOST_PAIRS = 300_000
_MOST_BYTES = 200_000_000
_MOST_CLASSES = 32


class _Search(NamedTuple):
    """How hard to try. The bound holds whatever these are."""

    tolerance: float
    most_steps: int | None
    first_price: float
    """As a share of the cost for each server."""
    price_factor: float
    price_accuracy: float
    share_accuracy: float


_THOROUGH = _Search(TOLERANCE, None, 1e-3, 8, 1e-4, 1e-7)
_ROUGH = _Search(1e-3, 10, 0.5, 3, 0.03, 1e-3)
# The `_work` of all classes that a quick bound can afford in each kind of search.
_THOROUGH_WORK, _ROUGH_WORK = 15, 50
_WORK_BY_USER = 0.4


def lagrangian_bound(
    scenario: Scenario, servers: int, discount: float, quick: bool = False
) -> tuple[float, float, tuple[str, ...]]:
    """The bound, the price that gave it, and the classes that were relaxed to single users.

    A `quick` one limits the work for all classes together, and not only for each.
    """
    if scenario.is_batch:
        from gym_flowsched.exact.bounds.batch import batch_bound

        names = tuple(each.name for each in scenario.classes)
        return (*batch_bound(scenario, servers, discount), names)

    alone = [scenario.model_copy(update={"classes": (each,)}) for each in scenario.classes]
    sizes = enumerate(map(estimate_size, alone[:_MOST_CLASSES]))
    whole, search = {number: _work(size) for number, size in sizes if _is_small(size)}, _THOROUGH
    if quick and sum(whole.values()) + _WORK_BY_USER * (len(alone) - len(whole)) > _THOROUGH_WORK:
        search = _ROUGH
        while sum(whole.values()) > _ROUGH_WORK:
            del whole[max(whole, key=whole.__getitem__)]
    optima = [
        (_class_optimum if number in whole else _single_user_bound)(each, discount, search)
        for number, each in enumerate(alone)
    ]
    cost, price = _best_price(lambda price: sum(each(price) for each in optima), servers, search)
    by_user = (each.name for number, each in enumerate(scenario.classes) if number not in whole)
    return cost, price, tuple(by_user)


def _is_small(size: Size) -> bool:
    states, actions, memory = size
    is_quick = states <= _MOST_STATES and actions <= _MOST_ACTIONS
    return is_quick and states * actions <= _MOST_PAIRS and memory <= _MOST_BYTES


def _work(size: Size) -> float:
    """Roughly the milliseconds that a step of policy iteration takes."""
    return 2 + size.actions / 20 + size.states * (2 + size.actions / 20) / 1000 + size.memory / 4e6


def _class_optimum(alone: Scenario, discount: float, search: _Search) -> Callable[[float], float]:
    criterion = Criterion(discount, False, search.tolerance)
    model = Model(alone)
    iteration = PolicyIteration(model, criterion, most_steps=search.most_steps)
    solved: dict[float, Vector] = {}

    def optimum(price: float) -> float:
        # From a higher price, the first policies would serve too little and hardly ever empty.
        lower = max((each for each in solved if each <= price), default=None)
        interval, _, values = iteration.run(price, None if lower is None else solved[lower])
        if criterion.is_met(model.slot_cost, interval):
            solved[price] = values
        return interval.lower

    return optimum


def _single_user_bound(
    scenario: Scenario, discount: float, search: _Search
) -> Callable[[float], float]:
    """A lower bound on a lone class's optimum from the one-user problem, valid with blocking.

    Each admitted user costs at least the one-user optimum, so blocking would seem to save that.
    But only a crowded class blocks. A share of the holding cost is therefore taken from the users
    and charged on the class's size n, and the cheapest n is assumed. Blocking is convex in n, so
    that is 0 or the capacity.
    """
    (user_class,) = scenario.classes
    user, holding = OneUser(user_class, discount), user_class.holding_cost
    sizes = np.array([0, user_class.capacity])
    blocked = expected_blocked(user_class, scenario.arrivals, sizes)
    admitted, mix = user_class.arrival_rate - blocked, user_class.entry_mix

    def at_share(share: float, price: float) -> float:
        costs = user.costs(holding * (1 - share), price)
        # A shared channel's condition at an admission depends on the policy.
        entering = costs.min() if scenario.shared_channels else mix @ costs
        a_slot = holding * share * sizes + discount * entering * admitted
        initial = (1 - discount) * (costs @ user_class.initial)
        return float(initial + (a_slot + user_class.blocking_cost * blocked).min())

    def bound(price: float) -> float:
        return _highest(lambda share: at_share(share, price), 0, 1, search.share_accuracy)

    return bound


def _best_price(
    priced: Callable[[float], float], servers: int, search: _Search
) -> tuple[float, float]:
    """The highest priced(ν) − νM found, which is concave in ν, and that ν."""
    found = {0.0: priced(0.0)}

    def bound(price: float) -> float:
        found[price] = priced(price) - price * servers
        return found[price]

    prices = [0.0, 0.0, search.first_price * found[0.0] / servers]
    while bound(prices[-1]) > found[prices[-2]]:
        prices.append(prices[-1] * search.price_factor)
    if len(prices) > 3 or search is _ROUGH:  # whose first price is far from 0
        _highest(bound, prices[-3], prices[-1], search.price_accuracy * prices[-1])
    best = max(found, key=found.__getitem__)
    return float(found[best]), float(best)


def _highest(function: Callable[[float], float], low: float, high: float, within: float) -> float:
    from scipy.optimize import minimize_scalar  # slow to import, and a refusal is due at once

    options = {"xatol": within}
    return -minimize_scalar(lambda x: -function(x), bounds=(low, high), options=options).fun
