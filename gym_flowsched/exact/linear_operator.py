"""The left side of a policy's equations, as a function of the values.

With P the policy's transition matrix, the mean and discounted criteria solve

    h − βPh + (start · h) = cost,

whose last term pins the values down and stands for the mean cost. A batch solves h − Ph = cost
until it ends. The transposed equations give the time spent in each state.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gym_flowsched.exact.class_space import Vector
from gym_flowsched.exact.model import Model


class Operator:
    """`running` marks the states in which a batch has not ended; None for other criteria."""

    def __init__(
        self,
        model: Model,
        departures: sparse.csr_array,
        discount: float,
        running: NDArray[np.bool_] | None,
    ) -> None:
        self.transitions, self.discount, self._moves = model.transitions, discount, departures
        if running is not None or discount < 1:
            scale = discount if running is None else np.repeat(running, np.diff(departures.indptr))
            parts = departures.data * scale, departures.indices, departures.indptr
            self._moves = sparse.csr_array(parts, departures.shape)
        self._moves_back = self._moves.T
        self.square_moves = model.transitions.among_states(self._moves)
        self.pinned = np.flatnonzero(model.start if running is None else [])
        self.pins = model.start[self.pinned]

    def __call__(self, values: Vector) -> Vector:
        result = self._moves @ self.transitions(values)
        np.subtract(values, result, out=result)
        result += self.gain(values)
        return result

    def transposed(self, weights: Vector) -> Vector:
        result = weights - self.transitions.transposed(self._moves_back @ weights)
        result[self.pinned] += self.pins * weights.sum()
        return result

    def gain(self, values: Vector) -> float:
        """The term that stands for the mean cost."""
        return float(self.pins @ values[self.pinned])
