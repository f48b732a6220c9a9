"""The aggregated MDP, solved by policy iteration and certified at each step.

The classes take their servers in turn, and each sees who completed in those before it. That too
only helps the scheduler, and it keeps the work from growing with the product of their choices.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gym_flowsched.exact.bounds.aggregation.partition import Partition
from gym_flowsched.exact.bounds.aggregation.service import Options, service_options
from gym_flowsched.exact.class_space import Vector
from gym_flowsched.exact.iterative import Equations, Solver
from gym_flowsched.exact.transitions import TransitionKernel, joint
from gym_flowsched.scenario import Scenario

_MOST_STEPS = 30
# The rounding allowed for in Th − h, relative to h: some thousands of additions.
_ROUNDING = 1e-12
# Keeps a policy's equations solvable if it has several closed classes. The certificate has none.
_LEAK = 1e-10

Choices = list[NDArray[np.int16]]
"""For each class, its option by [servers left, aggregate of the whole system]."""


@dataclass(frozen=True)
class Solved:
    bound: float
    values: Vector
    equations: Equations
    """These, `options` and `choices` are the last policy's."""
    options: list[Options]
    choices: Choices

    @functools.cached_property
    def occupancy(self) -> Vector:
        return np.nan_to_num(self.equations.occupancy()).clip(1e-30)


class Relaxation:
    """Its states are numbered like the entries of an array with an axis for each class."""

    def __init__(
        self, scenario: Scenario, classes: Sequence[Partition], servers: int, discount: float
    ) -> None:
        self.classes, self.spaces = classes, [each.space() for each in classes]
        self.shape = tuple(len(each.states) for each in classes)
        self.states = math.prod(self.shape)
        self.transitions = TransitionKernel.of(self.spaces, scenario.arrivals)
        self.start = joint(space.start for space in self.spaces)
        self._scenario, self._servers, self._discount = scenario, servers, discount
        self.most_served = 1 if scenario.one_per_class else servers
        """Of one class."""
        self._solver = Solver(cast(Any, self), gives_up_early=True)

    def solve(
        self, slopes: Vector, values: Vector, tolerance: float, most_steps: int = _MOST_STEPS
    ) -> Solved:
        """From a guess at the values, until the bound is within `tolerance` of a policy's cost.

        `slopes` are what each user past a class's limit adds to the values. Any give a bound.
        """
        scenario, discount = self._scenario, self._discount
        most, pairs = self.most_served, [*zip(self.classes, slopes, strict=True)]
        options = [service_options(each, most, scenario.arrivals, s, discount) for each, s in pairs]
        beyond = sum(
            slope * max(len(partition.initial) - partition.limit, 0) for partition, slope in pairs
        )
        best, equations, followed, error = 0.0, None, [], math.inf
        for step in range(most_steps + 1):
            stepped, choices = self._step(options, values)
            # `Equations` leaves the last policy's cost in the value of the start.
            gain, change = float(self.start @ values), stepped - values
            lowest = change.min() - _ROUNDING * np.abs(values).max()
            best = max(best, float(lowest + (1 - discount) * (gain + beyond)))
            shortfall, goal = discount * gain - lowest, tolerance * abs(gain)
            if step == most_steps or (step and not shortfall + error > goal):
                break
            followed = choices
            departures, cost = self._follow(options, choices)
            equations = Equations(self._solver, departures, discount * (1 - _LEAK))
            error = max(min(0.03 * shortfall, 0.3 * abs(gain)), goal / 4, 1e-9 * cost.max())
            values, _ = equations.values(cost, values, error)
        assert equations is not None
        return Solved(best, values, equations, options, followed)

    def tail_growth(self, solved: Solved, axis: int) -> float:
        """The users of a class who pass its limit in a slot, less those who are served there.

        In the real system that is 0. Here it is the derivative of the bound by the class's slope.
        """
        options = [
            each._replace(cost=each.growth * (own == axis))
            for own, each in enumerate(solved.options)
        ]
        return float(solved.occupancy @ self._follow(options, solved.choices)[1])

    def class_first(self, by_state: Vector, axis: int) -> Vector:
        """The same numbers by [state of this class, state of all the others]."""
        return np.moveaxis(by_state.reshape(self.shape), axis, 0).reshape(self.shape[axis], -1)

    def _step(self, classes: list[Options], values: Vector) -> tuple[Vector, Choices]:
        """One Bellman step. The class that chooses last is worked out first."""
        outlook = np.tile(self._discount * self.transitions(values), (self._servers + 1, 1))
        choices: Choices = []
        for options, size in zip(classes, self.shape, strict=True):
            # This class's axis is the first, and it is moved to the end for the next one.
            before = outlook.reshape(len(outlook), size, -1)
            lowest, chosen = np.full(before.shape, np.inf), np.zeros(before.shape, np.int16)
            for number, taken in enumerate(options.servers):
                departures = options.departures[number * size : (number + 1) * size]
                for left in range(taken, self._servers + 1):
                    expected = departures @ before[left - taken]
                    expected += options.cost[number, :, None]
                    np.putmask(chosen[left], expected < lowest[left], number)
                    np.minimum(lowest[left], expected, out=lowest[left])
            outlook = lowest.swapaxes(1, 2).reshape(len(outlook), -1)
            earlier = math.prod(self.shape[: len(choices)])
            in_order = np.moveaxis(chosen.reshape(len(chosen), -1, earlier), 2, 1)
            choices.append(in_order.reshape(len(chosen), -1))
        return outlook[-1], choices

    def _follow(self, classes: list[Options], choices: Choices) -> tuple[sparse.csr_array, Vector]:
        """A policy's departures, and its expected cost in each aggregate."""
        origin = aggregate = np.arange(self.states)
        left, probability = np.full(self.states, self._servers), np.ones(self.states)
        cost, stride = np.zeros(self.states), 1
        for axis in reversed(range(len(self.shape))):
            options, size = classes[axis], self.shape[axis]
            own, option = aggregate // stride % size, choices[axis][left, aggregate].astype(int)
            row = option * size + own
            cost += np.bincount(origin, probability * options.cost.ravel()[row], self.states)
            moves = options.departures[row]
            branch = np.repeat(np.arange(len(row)), np.diff(moves.indptr))
            origin, probability = origin[branch], probability[branch] * moves.data
            aggregate = (aggregate - own * stride)[branch] + moves.indices.astype(int) * stride
            left, stride = (left - options.servers[option])[branch], stride * size
        rows = np.searchsorted(origin, np.arange(self.states + 1))
        return sparse.csr_array((probability, aggregate, rows), (self.states, self.states)), cost
