"""A two-level preconditioner, by state aggregation: a small chain with the model's slow part.

Populations move slowly and channels usually mix fast, so states are aggregated by their class
totals, each weighted by the channel's steady state. Neighbouring totals are aggregated too, if the
chain is otherwise too large. Channels that mix slowly need `multigrid` instead.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse, special
from scipy.sparse.linalg import splu

from gym_flowsched.exact.class_space import ClassSpace, Indices, Vector, identity
from gym_flowsched.exact.linear_operator import Operator
from gym_flowsched.exact.model import Model
from gym_flowsched.exact.transitions import TransitionKernel, joint

LEAK = 1e-13
"""Keeps a coarse chain's equations solvable for a policy with several closed classes."""

# Sparse LU on a lattice is dense on a cut through it, so the cut decides the time.
_MOST_IN_A_CUT = 700
_MOST_STATES = 300_000
_MOST_ENTRIES = 5_000_000
_RARE = 1e-4


class Coarse:
    def __init__(self, model: Model) -> None:
        coordinates = [space.users for space in model.spaces]
        weights = [_weights(space) for space in model.spaces]
        self.is_lumped = True
        """Whether `transitions` are exactly the model's, seen through `labels`."""
        speeds = np.sqrt([max(space.user_class.completion) + 1e-9 for space in model.spaces])
        while True:
            labels = [np.unique(each, return_inverse=True)[1] for each in coordinates]
            self.transitions = _aggregated_kernel(
                model.transitions, labels, weights, thin=not self.is_lumped
            )
            self.states = math.prod(self.transitions.shape)
            sides = [each.max() + 1 for each in coordinates]
            cut = self.states / max(sides)
            is_small = cut <= _MOST_IN_A_CUT and self.states <= _MOST_STATES
            if is_small and self.transitions.entries <= _MOST_ENTRIES:
                break
            # Fast service evens out aggregated states. Empty groups stay apart while they can.
            axis = np.argmax((np.array(self.transitions.shape) - 1) * speeds)
            coordinates[axis] = (coordinates[axis] + (sides[axis] > 2)) // 2
            self.is_lumped = False
        self.labels: Indices = np.zeros(1, np.int32)
        for own, size in zip(labels, self.transitions.shape, strict=True):
            self.labels = np.add.outer(self.labels * size, own.astype(np.int32)).ravel()
        shares = joint(map(_shares, labels, weights))
        columns = np.arange(model.states + 1, dtype=np.int32)
        self.average = sparse.csc_array((shares, self.labels, columns)).tocsr()
        """From values on the model's states to their weighted means."""

    def total(self, weights: Vector) -> Vector:
        return np.bincount(self.labels, weights, self.states).astype(float, copy=False)


class TwoLevel:
    """A solve on the coarse chain, and a Jacobi step on what that leaves."""

    aim = 0.3

    def __init__(self, coarse: Coarse, operator: Operator) -> None:
        self._coarse, self._operator, moves = coarse, operator, operator.square_moves
        leaving = 1 - moves.diagonal() * operator.transitions.staying
        self._smoothing = 1 / np.where(leaving > 1e-14, leaving, 1)
        parts = moves.data, coarse.labels[moves.indices], moves.indptr
        self._aggregated_moves = sparse.csr_array(parts, (moves.shape[0], coarse.states))
        self._average_back = coarse.average.T
        chain = coarse.average @ self._aggregated_moves @ coarse.transitions.matrix
        rows = np.arange(coarse.states + 1) * len(operator.pins)
        pins = (
            np.tile(operator.pins, coarse.states),
            np.tile(coarse.labels[operator.pinned], coarse.states),
        )
        matrix = (1 + LEAK) * identity(coarse.states) - chain
        self._factors = splu((matrix + sparse.csr_array((*pins, rows), chain.shape)).tocsc())

    def __call__(self, residual: Vector) -> Vector:
        coarse = self._coarse
        aggregated = self._factors.solve(coarse.average @ residual)
        values = aggregated.take(coarse.labels)
        if coarse.is_lumped:
            left = self._aggregated_moves @ (coarse.transitions.matrix @ aggregated)
            left -= values
            left -= self._operator.gain(values)
            left += residual
        else:
            left = residual - self._operator(values)
        left *= self._smoothing
        left += values
        return left

    def transposed(self, residual: Vector) -> Vector:
        weights = residual * self._smoothing
        left = self._coarse.total(residual - self._operator.transposed(weights))
        return weights + self._average_back @ self._factors.solve(left, "T")


def _weights(space: ClassSpace) -> Vector:
    steady = space.user_class.steady_state
    if space.shared_condition is not None:
        return steady[space.shared_condition] + 1e-30
    terms = special.xlogy(space.counts, steady + 1e-30) - special.gammaln(space.counts + 1)
    return np.exp(terms.sum(axis=1) + special.gammaln(space.users + 1)) + 1e-30


def _shares(labels: Indices, weights: Vector) -> Vector:
    return weights / np.bincount(labels, weights)[labels]


def _aggregated_kernel(
    transitions: TransitionKernel, labels: Sequence[Indices], weights: list[Vector], thin: bool
) -> TransitionKernel:
    shape = tuple(int(each.max()) + 1 for each in labels)

    def aggregated(axis: int, move: sparse.csr_array) -> sparse.csr_array:
        own, lengths = labels[axis], np.diff(move.indptr)
        probabilities = move.data * np.repeat(_shares(own, weights[axis]), lengths)
        positions = np.repeat(own, lengths), own[move.indices]
        return sparse.csr_array((probabilities, positions), (shape[axis], shape[axis]))

    stages = [
        [(axis, aggregated(axis, move)) for axis, move in stage] for stage in transitions.stages
    ]
    if thin:
        stages = [[(axis, _thinned(move)) for axis, move in stage] for stage in stages]
    moving = [stage for stage in stages if len(stage) > 1 or not _is_still(stage[0][1])]
    return TransitionKernel(shape, moving or stages[:1])


def _thinned(move: sparse.csr_array) -> sparse.csr_array:
    """Without its very rare jumps, which would only fill the factors."""
    if move.nnz <= 3 * move.shape[0]:
        return move
    sources = np.repeat(np.arange(move.shape[0]), np.diff(move.indptr))
    jumps = move.data * (sources != move.indices)
    largest = np.zeros(move.shape[0])
    np.maximum.at(largest, sources, jumps)
    dropped = jumps * (jumps < _RARE * largest[sources])
    move.data -= dropped
    staying = identity(move.shape[0])
    staying.data = np.bincount(sources, dropped, move.shape[0])
    return move + staying


def _is_still(move: sparse.csr_array) -> bool:
    return move.nnz == move.shape[0] and bool(move.diagonal().all())
