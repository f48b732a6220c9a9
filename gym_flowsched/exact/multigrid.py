"""The preconditioner for slow channels: algebraic multigrid, by aggregation.

A slow channel gives the chain a slow mode for every way to spread the users over the conditions.
No one small chain holds them all. So each state is merged with the one that it is likeliest to move
to, and the same is done to the merged chain, until a small one is left. The fastest moves vanish
first, whichever they are. Gauss-Seidel sweeps mend what each level's aggregates cannot show.

Source: Horton and Leutenegger (1994).
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gym_flowsched.exact import multigrid_kernels as kernels
from gym_flowsched.exact.class_space import Vector
from gym_flowsched.exact.linear_operator import Operator
from gym_flowsched.exact.preconditioner import LEAK
from gym_flowsched.exact.single_events import SingleEvents

_MOST_SOLVED_DIRECTLY = 300
_STRONG = 0.1
_LONGEST_PATH = 3
_WEIGHT_SWEEPS = 3
# What is quick among single events still takes a slot: 1 / (1 − e⁻ˣ) is about 1 / x + 1 / 2.
_SLOT_SHARE = 0.5

Chain = tuple[Any, Any, Any]
"""As `multigrid_kernels` describes."""


class Multigrid:
    """One V-cycle on the chain of single events."""

    aim = 1.5  # its sweeps spread a residual out, so the largest entry falls faster than the length

    def __init__(self, events: SingleEvents, operator: Operator) -> None:
        self._operator, self._is_pinned = operator, bool(len(operator.pins))
        departures = _arrays(operator.square_moves)
        chain, leaks = kernels.joint_rates(departures, _arrays(events.rates), *events[1:])
        self._top = _level(chain, leaks.clip(0) + LEAK, np.ones(len(leaks)), self._is_pinned)

    def __call__(self, residual: Vector) -> Vector:
        values, gain = self._top.values(residual)
        values += _SLOT_SHARE * (residual - gain)
        if self._is_pinned:
            values += (gain - self._operator.gain(values)) / (2 - self._operator.discount)
        return values

    def transposed(self, residual: Vector) -> Vector:
        operator, inflow = self._operator, residual.copy()
        total = residual.sum() / (2 - operator.discount)
        inflow[operator.pinned] -= total * operator.pins
        in_a_slot = _SLOT_SHARE * inflow
        return in_a_slot + self._top.weights(inflow, total - in_a_slot.sum())


def _level(chain: Chain, leaks: Vector, weights: Vector, is_pinned: bool) -> "_Level | _Coarsest":
    leaving = leaks.copy()
    kernels.add_row_sums(chain, leaving)
    if len(leaks) > _MOST_SOLVED_DIRECTLY:
        labels = np.full(len(leaks), -1)
        kernels.aggregate(chain, _STRONG, _LONGEST_PATH, labels)
        # Only states that are never left stay alone, and they cost a direct solve nothing.
        if labels.max() + 1 < len(leaks):
            return _Level(chain, leaks, leaving, weights, labels, is_pinned)
    return _Coarsest(chain, leaving, is_pinned)


class _Level:
    """With A the chain's generator, negated, `values` solves A h + gain = target, roughly."""

    def __init__(
        self,
        chain: Chain,
        leaks: Vector,
        leaving: Vector,
        weights: Vector,
        labels: Any,
        is_pinned: bool,
    ) -> None:
        self._system, self._labels = (chain, leaving), labels
        # An aggregate's rates are its states', weighted by the time spent in each. Only the
        # weights of neighbours are compared, so a few sweeps towards the steady state will do.
        least, residual = 1e-14 * weights, np.zeros(len(weights))
        kernels.add_net_inflow(*self._system, weights, residual)
        for _ in range(_WEIGHT_SWEEPS):
            kernels.relax_weights(*self._system, residual, weights)
        weights = np.maximum(weights, least)
        totals = np.bincount(labels, weights).astype(float, copy=False)
        shares = weights / totals[labels]
        self._average = sparse.csc_array((shares, labels, np.arange(len(labels) + 1)))
        members = self._average.tocsr().indices.astype(np.uint32)
        coarser = kernels.aggregated_rates(
            chain, labels.astype(np.uint32), shares, members, len(totals)
        )
        self._coarser = _level(coarser, self._average @ leaks, totals, is_pinned)

    def values(self, target: Vector) -> tuple[Vector, float]:
        coarse, gain = self._coarser.values(self._average @ target)
        values = coarse.take(self._labels)
        kernels.relax_values(*self._system, target - gain, values)
        return values, gain

    def weights(self, residual: Vector, total: float) -> Vector:
        """The transpose of `values`: weights with that sum. It overwrites `residual`."""
        weights = np.zeros(len(residual))
        kernels.relax_weights(*self._system, residual, weights)
        sums = np.bincount(self._labels, residual).astype(float, copy=False)
        coarse = self._coarser.weights(sums, total - weights.sum())
        return weights + self._average.data * coarse.take(self._labels)


class _Coarsest:
    """The first state's value stands for the gain, if there is one."""

    def __init__(self, chain: Chain, leaving: Vector, is_pinned: bool) -> None:
        (rows, targets, rates), size = chain, len(leaving)
        parts = rates.astype(float), targets.astype(np.int32), rows.astype(np.int32)
        self._pin, states = float(is_pinned), np.arange(size, dtype=np.int32)
        pins = sparse.csr_array((np.full(size, self._pin), (states, 0 * states)), (size, size))
        matrix = sparse.diags_array(leaving) - sparse.csr_array(parts, (size, size)) + pins
        self._factors = splu(matrix.tocsc())

    def values(self, target: Vector) -> tuple[Vector, float]:
        values = self._factors.solve(target)
        return values, self._pin * values[0]

    def weights(self, residual: Vector, total: float) -> Vector:
        residual[0] += self._pin * total
        return self._factors.solve(residual, "T")


def _arrays(matrix: sparse.csr_array) -> Chain:
    """Always of the same types, so that the kernels are compiled once."""
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.uint32), matrix.data
