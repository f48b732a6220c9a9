"""Iterative policy evaluation: a policy's equations, solved matrix-free by preconditioned GMRES."""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gym_flowsched.exact.class_space import Vector
from gym_flowsched.exact.criterion import rounding_in
from gym_flowsched.exact.gmres import gmres_cycle
from gym_flowsched.exact.linear_operator import Operator
from gym_flowsched.exact.model import Model
from gym_flowsched.exact.preconditioner import Coarse, TwoLevel
from gym_flowsched.exact.single_events import (
    SLOW_MIXING,
    SingleEvents,
    mixing_rate,
    single_events,
)

_STEPS_A_CYCLE = 30
# Below this mixing rate multigrid is the quicker. Up to `SLOW_MIXING` it is kept in reserve.
_MULTIGRID_MIXING = 0.03


class Preconditioner(Protocol):
    """A linear map that is roughly the inverse of an `Operator`."""

    aim: float
    """GMRES cuts the residual's length by this times the cut that its largest entry needs."""

    def __call__(self, residual: Vector) -> Vector: ...

    def transposed(self, residual: Vector) -> Vector: ...


class Solver:
    """What the equations of successive policies share: the kind of preconditioner, and space."""

    def __init__(self, model: Model, gives_up_early: bool) -> None:
        self.model, self._mixing = model, min(map(mixing_rate, model.spaces))
        self._shared: Coarse | SingleEvents = (
            single_events(model.spaces) if self._mixing < _MULTIGRID_MIXING else Coarse(model)
        )
        self.basis = np.empty((min(_STEPS_A_CYCLE, model.states), model.states))
        self.most_cycles = 8 if gives_up_early else 100

    def preconditioner(self, operator: Operator) -> Preconditioner:
        if isinstance(self._shared, Coarse):
            return TwoLevel(self._shared, operator)
        from gym_flowsched.exact.multigrid import Multigrid  # numba is slow to import

        return Multigrid(self._shared, operator)

    def turn_to_multigrid(self) -> bool:
        """Use it from now on, if a slow channel may be what holds GMRES up. Says whether so."""
        if isinstance(self._shared, Coarse) and self._mixing < SLOW_MIXING:
            self._shared = single_events(self.model.spaces)
        return isinstance(self._shared, SingleEvents)


class Equations:
    """`running` marks the states in which a batch has not ended; None for other criteria."""

    def __init__(
        self,
        solver: Solver,
        departures: sparse.csr_array,
        discount: float,
        running: NDArray[np.bool_] | None = None,
    ) -> None:
        self._solver, self._running = solver, running
        self._operator = Operator(solver.model, departures, discount, running)
        self._inverse = solver.preconditioner(self._operator)

    def values(self, cost: Vector, guess: Vector, accuracy: float) -> tuple[Vector, bool]:
        """Values that leave no residual above `accuracy`, and whether that was reached."""
        values, solved = self._solve(cost, guess, accuracy, transposed=False)
        return (values if self._running is None else values * self._running), solved

    def occupancy(self, guess: Vector | None = None) -> Vector:
        """The (discounted) share of the time in each state, or a batch's expected visits."""
        start = self._solver.model.start
        guess = np.zeros_like(start) if guess is None else guess
        weights, _ = self._solve(start, guess, 1e-15, transposed=True)
        return weights / weights.sum() if self._running is None else weights * self._running

    def _solve(
        self, target: Vector, guess: Vector, accuracy: float, transposed: bool
    ) -> tuple[Vector, bool]:
        solver, solution = self._solver, guess
        apply = self._operator.transposed if transposed else self._operator

        def precondition(residual: Vector) -> Vector:
            return self._inverse.transposed(residual) if transposed else self._inverse(residual)

        lengths: list[float] = []
        for _ in range(solver.most_cycles):
            residual = target - apply(solution)
            worst = np.abs(residual).max()
            goal = max(accuracy, rounding_in(solution))
            if worst <= goal:
                # Values so large that rounding hides the cost itself solve nothing.
                return solution, bool(goal == accuracy or goal < 1e-4 * np.abs(target).max())
            lengths.append(float(np.linalg.norm(residual)))
            is_slow = len(lengths) > 2 and lengths[-1] > 1e-4 * lengths[-3]
            if is_slow and isinstance(self._inverse, TwoLevel) and solver.turn_to_multigrid():
                self._inverse = solver.preconditioner(self._operator)
                lengths = lengths[-1:]
            elif len(lengths) > 4 and not lengths[-1] < 0.9 * lengths[-5]:
                break
            reduction = min(max(self._inverse.aim * goal / worst, 1e-13), 0.3)
            step = gmres_cycle(lambda x: apply(precondition(x)), residual, reduction, solver.basis)
            solution = solution + precondition(step)
        return solution, False
