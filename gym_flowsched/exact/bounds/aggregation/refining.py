"""Adaptive state aggregation: each solved system shows where a larger one needs its states.

Nothing here has to be right for the bound to hold. `Relaxation.solve` certifies a bound for any
partition, slopes and guess at the values. This file only decides how tight that bound is.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from gym_flowsched.exact.bounds.aggregation.partition import Detail, Partition
from gym_flowsched.exact.bounds.aggregation.planning import (
    Outlook,
    best_details,
    full_detail,
    size_of,
)
from gym_flowsched.exact.bounds.aggregation.relaxation import Relaxation, Solved
from gym_flowsched.exact.bounds.aggregation.slopes import (
    guessed_slopes,
    solve_with_safe_slopes,
    solve_with_slopes,
)
from gym_flowsched.exact.class_space import Vector
from gym_flowsched.exact.single_events import mixing_rate
from gym_flowsched.exact.size import most_users
from gym_flowsched.exact.threads import one_blas_thread
from gym_flowsched.exact.transitions import spread
from gym_flowsched.scenario import Scenario

_MOST_SERVERS = 8
_GROWTH = 6
"""Each system may have this many times the states of the one before."""
_TOLERANCE_IF_WHOLE = 1e-6
# A channel that mixes at a lower rate keeps a raised condition for long.
_LASTING = 0.03
# Two plans are both tried up to this many states, and then only the better one.
_MOST_IN_A_RACE = 20_000

Build = Callable[[Sequence[Detail]], Relaxation]
Report = Callable[[float, str], None]


def aggregation_bound(
    scenario: Scenario, servers: int, discount: float, most_aggregates: float, report: Report
) -> tuple[float, int]:
    """The best bound found and its system's states, or (0, 0) where aggregation does not apply.

    `report` is given the share of the work that is done, and the bound so far.
    """
    if scenario.shared_channels or servers > _MOST_SERVERS:
        return 0.0, 0
    # A policy's departures have up to 2^servers outcomes in each state.
    most_states = most_aggregates / (1 + (2**servers - 2) / 8)
    classes = scenario.classes

    def build(details: Sequence[Detail]) -> Relaxation:
        partitions = [Partition(*each) for each in zip(classes, details, strict=True)]
        return Relaxation(scenario, partitions, servers, discount)

    whole = [full_detail(each, most_states) for each in classes]
    # A class is either empty or not.
    coarsest: list[Detail] = [(0, 0) if most_users(each) else (0,) for each in classes]
    with one_blas_thread(), np.errstate(all="ignore"):  # a failure only weakens the certificate
        if all(whole) and size_of(classes, whole) <= most_states:
            system, no_slopes = build(whole), np.zeros(len(classes))
            solved = system.solve(no_slopes, np.zeros(system.states), _TOLERANCE_IF_WHOLE)
            return solved.bound, system.states
        if size_of(classes, coarsest) > most_states:
            return 0.0, 0
        first = build(coarsest)
        is_slow = [mixing_rate(space) < _LASTING for space in first.spaces]
        budgets = _budgets(first.states, most_states)
        # Raising a slow channel is a lasting gift, so short queues in full detail often do better.
        in_part = [False] * len(classes)
        plans = [in_part, is_slow] if any(is_slow) else [in_part]
        searches = [_refined(first, build, servers, budgets, each, any(is_slow)) for each in plans]
        found = [next(each) for each in searches]
        best = max(found)
        for budget in budgets:
            if budget > _MOST_IN_A_RACE:
                searches = [searches[found.index(max(found))]]
            found = [next(each, (0.0, 0)) for each in searches]
            best = max(best, *found)
            report(budget / most_states, f"{best[0]:.5g}")
        return best


def _budgets(first: int, most_states: float) -> list[float]:
    """The states allowed to each system after the first."""
    refinements = math.ceil(math.log(most_states / first, _GROWTH))
    return [most_states / _GROWTH**to_come for to_come in reversed(range(refinements))]


def _refined(
    system: Relaxation,
    build: Build,
    servers: int,
    budgets: list[float],
    in_full: list[bool],
    is_slow: bool,
) -> Iterator[tuple[float, int]]:
    """The bound and the states of ever larger systems, each solved from the last one's values."""
    classes = [each.user_class for each in system.classes]
    values = np.zeros(system.states)
    slopes = guessed_slopes(system, values)
    for budget in [*budgets, None]:
        if is_slow:
            solved, slopes = solve_with_safe_slopes(system, values)
        else:
            solved, slopes = solve_with_slopes(system, values, slopes)
        yield solved.bound, system.states
        if budget is None or not np.isfinite(solved.values).all():
            return
        larger = build(best_details(classes, _outlooks(system, solved), in_full, servers, budget))
        values = _extend_values(solved.values, slopes, system, larger)
        system = larger


def _outlooks(system: Relaxation, solved: Solved) -> list[Outlook]:
    """For each class: how often it has each total, and what its last user then adds."""
    outlooks = []
    for axis, space in enumerate(system.spaces):
        shares = system.class_first(solved.occupancy, axis)
        own_shares, others_shares = shares.sum(axis=1), shares.sum(axis=0) / shares.sum()
        # Averaged over the other classes as if they were independent of this one.
        own_values = system.class_first(solved.values, axis) @ others_shares
        total_shares = np.bincount(space.users, own_shares).astype(np.float64)
        total_values = np.bincount(space.users, own_shares * own_values) / total_shares
        last_user = np.diff(total_values, prepend=total_values[0]).clip(0)
        outlooks.append(Outlook(total_shares, last_user))
    return outlooks


def _extend_values(values: Vector, slopes: Vector, small: Relaxation, large: Relaxation) -> Vector:
    """A guess at the larger system's values: those of the smaller one's states that hold them.

    Each user past the smaller system's last state adds its class's slope.
    """
    values = values.reshape(small.shape)
    for axis, (old, new) in enumerate(zip(small.classes, large.classes, strict=True)):
        values = values.take([old.find(users) for users in new.states], axis)
        past_last = np.array([max(len(users) - old.limit, 0) for users in new.states])
        values += slopes[axis] * spread(past_last, axis, values.shape).reshape(values.shape)
    return values.ravel()
