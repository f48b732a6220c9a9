"""State aggregation's slopes: what each user past a class's limit adds to the values.

Any slopes give a bound. With too low a slope the scheduler loses users past the limit for free.
With too high a one it stays in the tail, and earns the slope for serving users who never came.
"""

import numpy as np

from gym_flowsched.exact.bounds.aggregation.partition import Partition
from gym_flowsched.exact.bounds.aggregation.relaxation import Relaxation, Solved
from gym_flowsched.exact.class_space import Vector

_TOLERANCE = 2e-3
_SLOPE_ROUNDS = 3
_SLOPE_SHARE = 0.8
_SAFE_SHARE = 0.9
_CUT = 0.75
_MOST_CUTS = 4
_MOST_UNEARNED = 0.03


def solve_with_slopes(system: Relaxation, values: Vector, slopes: Vector) -> tuple[Solved, Vector]:
    """Slopes and values depend on each other, so improve each in turn before solving in full."""
    for _ in range(_SLOPE_ROUNDS):
        values = system.solve(slopes, values, tolerance=1.0, most_steps=1).values
        slopes = guessed_slopes(system, values)
    return system.solve(slopes, values, _TOLERANCE), slopes


def guessed_slopes(system: Relaxation, values: Vector) -> Vector:
    """For each class, what a user past its limit is taken to add to the values.

    That is the user's own cost if served at its best, and most of what the user before it adds
    while the other classes are empty.
    """
    slopes = []
    for axis, partition in enumerate(system.classes):
        others_empty = system.class_first(values, axis)[:, 0]
        last = partition.first_of_limit
        one_fewer = partition.find(partition.states[last][1:])
        user_before = others_empty[last] - others_empty[one_fewer]
        user_class = partition.user_class
        own_cost = user_class.holding_cost / max(*user_class.completion, 1e-9)
        slopes.append(own_cost + _SLOPE_SHARE * user_before)
    return np.nan_to_num(slopes, posinf=0).clip(0)


def solve_with_safe_slopes(system: Relaxation, values: Vector) -> tuple[Solved, Vector]:
    """Lowers the slope of any class that the scheduler keeps in its tail, until none is left.

    Under slow channels a user's burden depends too much on the conditions for `guessed_slopes`.
    """
    slopes = _SAFE_SHARE * np.array(
        [_break_even(each, system.most_served) for each in system.classes]
    )
    solved = system.solve(slopes, values, _TOLERANCE)
    for _ in range(_MOST_CUTS):
        growth = np.array([system.tail_growth(solved, axis) for axis in range(len(slopes))])
        is_kept = -growth * slopes > _MOST_UNEARNED * solved.bound
        if not is_kept.any():
            break
        lower = np.where(is_kept, _CUT * slopes, slopes)
        again = system.solve(lower, solved.values, _TOLERANCE)
        if again.bound < solved.bound:
            break
        solved, slopes = again, lower
    return solved, slopes


def _break_even(partition: Partition, most_served: int) -> float:
    """The slope at which a class could stay in its tail for nothing, with the servers to itself."""
    each, served = partition.user_class, np.arange(1, most_served + 1)
    completions = served * max(*each.completion, 1e-9)
    at_limit = each.holding_cost * (partition.limit + served)
    when_full = each.holding_cost * each.capacity + each.blocking_cost * each.arrival_rate
    shrinking = (completions - each.arrival_rate).clip(1e-300)
    return float(min((at_limit / shrinking).min(), when_full / completions[-1]))
