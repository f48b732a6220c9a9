"""State aggregation's budget: sharing states among the classes, by their forecast losses."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from gym_flowsched.exact.bounds.aggregation.partition import (
    Detail,
    best_states,
    channel_block,
    level_size,
    order_keeping,
)
from gym_flowsched.exact.class_space import Vector
from gym_flowsched.exact.size import most_users
from gym_flowsched.scenario import UserClass

_MOST_IN_A_LEVEL = 130
_MOST_IN_A_CLASS = 2_000
_MOST_TOTAL = 200
_MOST_KEPT = 12
# What the bound loses for each user who passes the last aggregate, in that user's burdens.
_TAIL_LOSS = 1.5
# What knowing no condition loses, against knowing one user's.
_COARSEST_LOSS = 3


class Outlook(NamedTuple):
    """A class in a solved system, by its total."""

    shares: Vector
    burdens: Vector
    """What the last user adds to the values."""


def size_of(classes: Sequence[UserClass], details: Sequence[Detail]) -> int:
    return math.prod(map(_class_size, classes, details))


def full_detail(user_class: UserClass, most_aggregates: float) -> Detail:
    """The detail that aggregates nothing; empty if that takes too many states."""
    users = most_users(user_class)
    size = math.comb(users + user_class.conditions, users)
    return tuple(range(users + 1)) if size <= min(most_aggregates, _MOST_IN_A_CLASS) else ()


def best_details(
    classes: Sequence[UserClass],
    outlooks: Sequence[Outlook],
    in_full: Sequence[bool],
    servers: int,
    most_aggregates: float,
) -> list[Detail]:
    """Takes the step that saves most for its factor in states, while any fits.

    The classes `in_full` keep every user's condition up to their limit.
    """
    menus = [
        _full_menu(user_class, outlook) if is_full else _menu(user_class, outlook, servers)
        for user_class, outlook, is_full in zip(classes, outlooks, in_full, strict=True)
    ]
    chosen = [menu[0] for menu in menus]
    while True:
        room = most_aggregates / math.prod(each.size for each in chosen)
        steps = [
            ((now.loss - other.loss) / math.log(other.size / now.size), axis, other)
            for axis, now in enumerate(chosen)
            for other in menus[axis]
            if now.size < other.size <= now.size * room
        ]
        if not steps:
            return [each.detail for each in chosen]
        _, axis, chosen[axis] = max(steps)


class _Plan(NamedTuple):
    size: int
    loss: float
    detail: Detail


def _menu(user_class: UserClass, outlook: Outlook, servers: int) -> list[_Plan]:
    """The best plan at each of many prices of a state, smallest first."""
    known = len(outlook.shares) - 1
    if not known:
        return [_Plan(1, 0.0, (0,))]
    totals = np.arange(min(most_users(user_class), 2 * known + 2, _MOST_TOTAL) + 1)
    at_least, burdens = _extended(outlook, totals)
    shares = -np.diff(at_least, append=0)
    gifts = [_gifts(user_class, total, servers) for total in totals.tolist()]
    losses = [stake * each for stake, each in zip(shares * burdens, gifts, strict=True)]
    merged = np.cumsum([each[0] for each in reversed(losses)])[::-1]
    tail = merged + _TAIL_LOSS * user_class.arrival_rate * at_least * burdens
    sizes = np.array([level_size(user_class.conditions, kept) for kept in range(_MOST_KEPT + 1)])
    plans = {}
    for price in (tail[1] + 1e-300) * np.geomspace(10, 1e-9, 100):
        priced = [each + price * sizes[: len(each)] for each in losses]
        kept = [int(each.argmin()) for each in priced]
        below = np.cumsum([0, *(each.min() for each in priced)])
        costs = below[:-1] + tail + price
        if totals[-1] == most_users(user_class):
            costs[-1] = below[-1]
        limit = 1 + int(costs[1:].argmin())
        detail = (*kept[:limit], kept[limit] if limit == most_users(user_class) else 0)
        size = _class_size(user_class, detail)
        if size <= _MOST_IN_A_CLASS:
            plans[size] = _Plan(size, costs[limit] - price * size, detail)
    return sorted(plans.values())


def _full_menu(user_class: UserClass, outlook: Outlook) -> list[_Plan]:
    """A plan for each limit. They lose only through the users who pass it."""
    if not (most := most_users(user_class)):
        return [_Plan(1, 0.0, (0,))]
    totals = np.arange(min(most, _MOST_TOTAL) + 1)
    # A short limit hides a class's burdens, and far totals are guesses, which so count less.
    passing = user_class.holding_cost * _extended(outlook, totals)[0] / (1 + totals)
    passing *= totals < most
    losses = np.cumsum(passing[::-1])[::-1]
    plans = [_Plan(2, _COARSEST_LOSS * losses[1], (0, 0))]
    for limit in totals[1:].tolist():
        detail = tuple(range(limit + 1))
        if (size := _class_size(user_class, detail)) > _MOST_IN_A_CLASS:
            break
        plans.append(_Plan(size, losses[limit], detail))
    return plans


def _extended(outlook: Outlook, totals: np.ndarray) -> tuple[Vector, Vector]:
    """The probability of each total or more, and its burden. Past the known totals, guesses."""
    at_least, known = np.cumsum(outlook.shares[::-1])[::-1], len(outlook.shares) - 1
    ratio = min(max(at_least[-1] ** (1 / known), 0.1), 0.9)
    within = np.minimum(totals, known)
    burdens = np.maximum.accumulate(outlook.burdens)[within] * (totals + 2) / (within + 2)
    return at_least[within] * ratio ** (totals - within), burdens


@functools.lru_cache(maxsize=4096)
def _gifts(user_class: UserClass, total: int, servers: int) -> Vector:
    """By the users kept: the completions per slot that raising the others adds."""
    transition, completion = order_keeping(np.array(user_class.transition)), user_class.completion
    at_most = np.cumsum(user_class.steady_state).clip(0, 1)
    # The r-th best user is above a condition if at least r users are.
    above = bdtrc(np.arange(min(servers, total))[:, None], total, 1 - at_most[:-1])
    true_rate = (completion[0] + above @ np.diff(completion)).sum()
    gifts = []
    for kept in range(min(total, _MOST_KEPT) + 1):
        if level_size(len(transition), kept) > _MOST_IN_A_LEVEL:
            break
        shares = np.linalg.matrix_power(channel_block(transition, total, kept), 256).mean(axis=0)
        states = best_states(len(transition), total, kept)
        rates = [sum(completion[each] for each in users[:servers]) for users in states]
        # Even so small a gift counts, since service moves the conditions off their steady state.
        raised = (total - kept) / (total + 1) * 0.3**kept * (completion[-1] - completion[0])
        gifts.append(max(shares @ rates - true_rate, 0) + 0.02 * raised)
    return np.array(gifts)


def _class_size(user_class: UserClass, detail: Detail) -> int:
    return sum(level_size(user_class.conditions, kept) for kept in detail)
