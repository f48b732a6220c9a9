"""Policy iteration: inexact and matrix-free first, and by elimination if that cannot certify.

Sources: Howard (1960); Puterman (1994).
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gym_flowsched._util.progress import progress_bar
from gym_flowsched.exact import direct
from gym_flowsched.exact.class_space import Indices, Vector
from gym_flowsched.exact.criterion import ENDLESS, Criterion, Interval, rounding_in, total_interval
from gym_flowsched.exact.elimination import TooLargeError
from gym_flowsched.exact.iterative import Equations, Solver
from gym_flowsched.exact.model import Model
from gym_flowsched.exact.one_user import may_never_empty
from gym_flowsched.exact.threads import one_blas_thread

_MOST_STEPS = 200
# Mean costs from two states that agree to this, relatively, are the same one.
_SAME_GAIN = 1e-11


class Optimum(NamedTuple):
    interval: Interval
    policy: Indices
    values: Vector


@contextlib.contextmanager
def narrowing_bar(
    title: str, tolerance: float, progress: bool
) -> Iterator[Callable[[Interval], None]]:
    """A `report` for `PolicyIteration`, which shows the digits that are certain so far."""
    with progress_bar(title, -math.log10(tolerance), progress) as report:

        def show(interval: Interval) -> None:
            _, lower, upper = interval
            width = max(1 - lower / upper, tolerance) if 0 < upper < math.inf else 1
            report(-math.log10(width), f"{lower:.7g} to {upper:.7g}")

        yield show


class PolicyIteration:
    """With a `price`, each user served costs that much and servers may idle.

    With `most_steps`, a run stops after so many policies, however wide its interval still is.
    Models that differ only in their costs can share a `solver`.
    """

    def __init__(
        self,
        model: Model,
        criterion: Criterion,
        report: Callable[[Interval], None] = lambda interval: None,
        most_steps: int | None = None,
        solver: Solver | None = None,
    ) -> None:
        self._model, self._criterion, self._report = model, criterion, report
        self._most_steps = most_steps or _MOST_STEPS + 4 * model.scenario.places
        self._has_fallback = not most_steps and direct.can_write_out(model)
        self._gives_up_early = self._has_fallback or bool(most_steps)
        self._solver = solver or Solver(model, self._gives_up_early)
        self._price: float | None = None

    def run(self, price: float | None = None, guess: Vector | None = None) -> Optimum:
        """It starts from a `guess` at the values, or else from 0."""
        self._price, values = price, np.zeros(self._model.states) if guess is None else guess
        if self._criterion.is_total and may_never_empty(self._model.scenario):
            return Optimum(ENDLESS, self._greedy(self._model.slot_cost)[1], values)
        with one_blas_thread(), np.errstate(all="ignore"):  # failures show in the certificate
            optimum = self._iterate(values)
        if self._has_fallback and not self._criterion.is_met(
            self._model.slot_cost, optimum.interval
        ):
            with one_blas_thread(), contextlib.suppress(TooLargeError):
                return self._eliminate(optimum.policy)
        return optimum

    def _iterate(self, values: Vector) -> Optimum:
        model, criterion = self._model, self._criterion
        running = model.slot_cost > 0 if criterion.is_total else None
        best, narrowest, forcing, failures = None, math.inf, 0.03, 0
        policy, accuracy = np.full(model.states, -1, np.int32), 0.0
        departures = equations = None
        for _ in range(self._most_steps):
            outlook = self._outlook(values)
            stepped, greedy = self._greedy(outlook)
            interval = criterion.interval(model.start, model.slot_cost, values, stepped)
            self._report(interval)
            width = interval.upper - interval.lower
            if best is None or width <= narrowest:
                best, narrowest = Optimum(interval, greedy, values), width
            else:
                forcing = max(forcing / 2, 1e-6)  # loose solutions could make the policies cycle
            is_hopeless = failures > (0 if self._gives_up_early else 3)
            if is_hopeless or criterion.is_met(model.slot_cost, interval):
                break
            # A change for less than the values' error may be noise, and close off some states.
            changes, margin = policy != greedy, accuracy / 10
            if departures is not None:
                changes &= stepped < departures @ outlook + self._charges(policy) - margin
            goal = criterion.residual_goal(model.slot_cost, interval.cost)
            gain = model.start @ values if running is None else 0.0
            residual = np.abs(stepped - values - gain).max()
            accuracy = max(goal, forcing * residual)
            if changes.any():
                policy = np.where(changes, greedy, policy)
                equations = None  # two preconditioners at once would be the peak of memory
                departures = model.departures(policy)
                cost = departures @ model.slot_cost + self._charges(policy)
                equations = Equations(self._solver, departures, criterion.discount, running)
            elif residual < 0.1 * interval.cost:
                accuracy = min(goal, residual / 4)
            assert equations is not None
            values, solved = equations.values(cost, values, accuracy)
            failures += not solved or residual <= 2 * rounding_in(values)
        assert best is not None
        _, lower, upper = best.interval
        if criterion.is_met(model.slot_cost, best.interval) or math.isinf(upper):
            return best
        # Values that solve no policy's equations estimate nothing.
        return best._replace(interval=Interval((lower + upper) / 2, lower, upper))

    def _eliminate(self, policy: Indices) -> Optimum:
        """Howard's multichain method: lower each state's mean cost first, then its value."""
        model, criterion = self._model, self._criterion
        likely, gains = model.start, np.zeros(model.states)
        if criterion.discount == 1:
            policy = self._greedy(model.slot_cost)[1]
        for _ in range(_MOST_STEPS):
            departures = model.departures(policy)
            matrix = direct.transition_matrix(model, departures)
            cost = departures @ model.slot_cost + self._charges(policy)
            if criterion.discount < 1:
                values = direct.discounted(matrix, criterion.discount).collected(cost)
            else:
                long_run = direct.LongRun(matrix, likely)
                gains, values = long_run.gains_and_values(cost)
                likely = np.bincount(long_run.anchors, minlength=model.states) + long_run.steady
            later_gains = None
            ceiling: Vector | float = math.inf
            if np.ptp(gains) > _SAME_GAIN * gains.max():
                later_gains = model.transitions(gains)
                lowest, better = self._greedy(later_gains, priced=False)
                ceiling = lowest * (1 + _SAME_GAIN) + 1e-15 * gains.max() * (lowest > 0)
                improves = departures @ later_gains > ceiling
                if improves.any():
                    policy = np.where(improves, better, policy)
                    continue
            outlook = self._outlook(values)
            stepped, better = self._greedy(outlook, gains=later_gains, ceiling=ceiling)
            interval = self._multichain_interval(gains, values, stepped)
            self._report(interval)
            current = departures @ outlook + self._charges(policy)
            improves = stepped < current - 1e-14 * np.abs(outlook).max() - 1e-12 * gains
            if criterion.is_met(model.slot_cost, interval) or not improves.any():
                return Optimum(interval, policy, values)
            policy = np.where(improves, better, policy)
        raise TooLargeError

    def _multichain_interval(self, gains: Vector, values: Vector, stepped: Vector) -> Interval:
        """The upper end is the present policy's own cost, which elimination gives exactly."""
        model, criterion = self._model, self._criterion
        change, gain = stepped - values - gains, model.start @ gains
        if criterion.is_total:
            if gain > 0:
                return ENDLESS
            holding = model.slot_cost * (gains == 0)
            cost, lower, _ = total_interval(model.start, holding, values, change)
        else:
            cost = float(gain + (1 - criterion.discount) * (model.start @ values))
            lower = cost + min(change.min(), 0) - rounding_in(values)
        return Interval.around(cost, lower * (1 - direct.ACCURACY), cost * (1 + direct.ACCURACY))

    def _outlook(self, values: Vector) -> Vector:
        """The post-decision value: the cost from just after the departures on."""
        return self._model.slot_cost + self._criterion.discount * self._model.transitions(values)

    def _charges(self, policy: Indices) -> NDArray[np.floating] | float:
        return self._price * self._model.actions.size[policy] if self._price else 0.0

    def _greedy(
        self,
        outlook: Vector,
        priced: bool = True,
        gains: Vector | None = None,
        ceiling: Vector | float = math.inf,
    ) -> tuple[Vector, Indices]:
        """The lowest expected outlook and its action, of those that keep `gains` to `ceiling`."""
        model = self._model
        lowest, policy = np.full(model.states, np.inf), np.zeros(model.states, np.int32)
        later_gains = None if gains is None else model.expectations(gains)
        for action, expected in enumerate(model.expectations(outlook)):
            if priced and self._price:
                expected = expected + self._price * model.actions.size[action]
            wins = model.allowed(action, may_idle=self._price is not None)
            if later_gains is not None:
                wins &= next(later_gains) <= ceiling
            wins &= expected < lowest
            np.copyto(lowest, expected, where=wins)
            np.copyto(policy, action, where=wins)
        return lowest, policy
