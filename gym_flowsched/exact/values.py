"""A policy's exact value function and action values (Q).

With g the policy's mean cost, its relative values h and its action values Q satisfy

    Q(s, a) = cost(s, a) + β E h(next state) − g,      h(s) = Q(s, the policy's action).

For a batch or a discount β below 1, g is 0 and h is the expected (discounted) total cost to come.
For a mean cost, h is 0 at the scenario's start. All are costs, so lower is better.
"""

import contextlib
import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from gym_flowsched.errors import FlowSchedError
from gym_flowsched.exact import direct
from gym_flowsched.exact.choices import checked_service
from gym_flowsched.exact.class_space import Indices, Vector
from gym_flowsched.exact.criterion import Criterion, rounding_in
from gym_flowsched.exact.elimination import TooLargeError
from gym_flowsched.exact.iterative import Equations, Solver
from gym_flowsched.exact.model import Model
from gym_flowsched.exact.policy_iteration import PolicyIteration
from gym_flowsched.exact.threads import one_blas_thread

# An error in the equations adds up over the system's memory, so values need more digits than costs.
_GOAL = 1e-9
_LARGEST_ERROR = 1e-6


@dataclass(frozen=True)
class ValueFunction:
    model: Model
    by_state: Vector
    gain: float
    outlook: Vector
    """The post-decision values: the cost to go, by the state that the departures leave."""
    error: float
    """The most by which the equations fail in any state."""


def optimal_values(model: Model, criterion: Criterion, guess: Vector) -> ValueFunction:
    iteration = PolicyIteration(model, replace(criterion, tolerance=_GOAL))
    _, policy, values = iteration.run(guess=guess)
    return _checked(model, criterion, model.departures(policy), values)


def policy_values(
    model: Model, criterion: Criterion, departures: sparse.csr_array, cost: float
) -> ValueFunction:
    if not np.isfinite(cost):
        raise FlowSchedError("the policy has no values, as its batch may never empty.")
    costs, has_fallback = departures @ model.slot_cost, direct.can_write_out(model)
    running = model.slot_cost > 0 if criterion.is_total else None
    accuracy = replace(criterion, tolerance=_GOAL).residual_goal(model.slot_cost, cost)
    with one_blas_thread(), np.errstate(all="ignore"):
        equations = Equations(Solver(model, has_fallback), departures, criterion.discount, running)
        values, solved = equations.values(costs, np.zeros(model.states), accuracy)
    if has_fallback and not solved:
        with one_blas_thread(), contextlib.suppress(TooLargeError):
            matrix = direct.transition_matrix(model, departures)
            if criterion.discount < 1:
                values = direct.discounted(matrix, criterion.discount).collected(costs)
            else:
                values = direct.LongRun(matrix, model.start).gains_and_values(costs)[1]
    return _checked(model, criterion, departures, values)


def _checked(
    model: Model, criterion: Criterion, departures: sparse.csr_array, values: Vector
) -> ValueFunction:
    beta = criterion.discount
    change = departures @ (model.slot_cost + beta * model.transitions(values)) - values
    gain = 0.0 if criterion.is_total else float(change.max() + change.min()) / 2
    error = float(np.abs(change - gain).max()) + rounding_in(values)
    if not error <= _LARGEST_ERROR * model.slot_cost.max():
        raise FlowSchedError(
            "the policy has no exact values: its long-run cost depends on the start, its batch may "
            "never empty, or the system settles too slowly for the solver."
        )
    if beta < 1:
        values, gain = values + gain / (1 - beta), 0.0
    elif not criterion.is_total:
        values = values - model.start @ values
    return ValueFunction(
        model, values, gain, model.slot_cost + beta * model.transitions(values), error
    )


class HasValues:
    """The values of a solved or evaluated policy. They are worked out when first asked for."""

    _work_out: Callable[[], ValueFunction] | None = None

    def with_values(self, work_out: Callable[[], ValueFunction]) -> Self:
        vars(self)["_work_out"] = work_out
        return self

    def __getstate__(self) -> dict[str, Any]:
        """A pickle keeps the figures, and not the whole model that the values need."""
        return {k: v for k, v in vars(self).items() if k not in ("_work_out", "value_function")}

    @functools.cached_property
    def value_function(self) -> ValueFunction:
        if self._work_out is None:
            raise FlowSchedError(
                "only an exact result has values, and a copy of it does not keep them; evaluate "
                "the policy exactly."
            )
        return self._work_out()

    def all_counts(self) -> Indices:
        """Every state that the scenario's start can lead to, as users by [state, group]."""
        model = self.value_function.model
        return model.counts(np.arange(model.states))

    def values(self, counts: ArrayLike) -> Vector:
        """h(s): how much more the policy pays from these states than from the scenario's start.

        For a batch, or with a discount, it is the whole cost to come: Σ βᵗ costₜ.

        Args:
            counts: The users in each group on the last axis, as `observation="counts"` gives them.
        """
        function = self.value_function
        return function.by_state[_states(function.model, counts)]

    def action_values(self, counts: ArrayLike, served: ArrayLike | None = None) -> Vector:
        """Q(s, a): the value of serving these users now, and following the policy afterwards.

        Args:
            counts: The users in each group, on the last axis.
            served: The users to serve in each group, in the same form. With one server it can be
                left out. The result then has a last axis for the group that is served, with
                infinity for an empty group unless all are empty.
        """
        function = self.value_function
        model, groups = function.model, function.model.scenario.groups
        states = _states(model, counts)
        flat = states.ravel()
        present = model.counts(flat)

        def of(actions: Any) -> Vector:
            departures = model.leaving(flat, model.actions.completions[actions])
            return departures @ function.outlook - function.gain

        if served is not None:
            given = np.asarray(served)
            rows = given.reshape(-1, groups) if given.shape == np.shape(counts) else given
            chosen = checked_service(model, rows, present, model.busy[flat])
            return of(model.actions.number(chosen)).reshape(states.shape)[()]
        if model.scenario.servers > 1:
            raise FlowSchedError("with several servers, give served: the users to serve by group.")
        actions = np.where(present > 0, model.actions.one_more[0], 0)
        allowed = (present > 0) | ~present.any(axis=1, keepdims=True)
        table = np.where(allowed, np.column_stack([of(each) for each in actions.T]), np.inf)
        return table.reshape(*states.shape, groups)


def _states(model: Model, counts: ArrayLike) -> Indices:
    rows = model.checked_counts(counts)
    states = model.find(rows)
    if (states < 0).any():
        raise FlowSchedError(
            f"the scenario's start cannot lead to the counts {rows[states.argmin()].tolist()}, so "
            "they have no value; check the capacities, or set initial to them."
        )
    return states.reshape(np.shape(counts)[:-1])
