"""A fractional matrix power: from the transition matrix of a sample period to that of a slot.

The slot's matrix is P^(slot / period). A fractional power is taken on the principal branch, which
is the answer for any channel that fades in continuous time, and it need not be stochastic.
"""

import math

import numpy as np
from numpy.typing import NDArray

from gym_flowsched.errors import FlowSchedError
from gym_flowsched.scenario.chains import long_run_matrix

_Matrix = NDArray[np.float64]
_ROUNDING = 1e-9
# To about three standard errors: a true chain with zeros would often fail the plain intervals.
_WIDENING = 1.5
_MOST_MOVES = 10
"""From one condition to another in a period. By then a chain has forgotten where it was."""


def slot_matrix(
    transition: _Matrix, lower: _Matrix, upper: _Matrix, slots: float
) -> tuple[_Matrix, float]:
    """The matrix of one slot, at `slots` a period, and by how much it misses `transition`.

    Where the exact power has negative entries, they become zero, provided that sampling error,
    judged by the 95% intervals from `lower` to `upper`, can explain the miss.
    """
    from scipy.linalg import expm, logm

    periods = round(1 / slots)
    if periods >= 1 and math.isclose(periods * slots, 1, rel_tol=1e-6):
        return _stochastic(np.linalg.matrix_power(transition, periods)), 0.0
    eigenvalues = np.linalg.eigvals(transition)
    real = eigenvalues.real[np.abs(eigenvalues.imag) < _ROUNDING]
    if real.min() < _ROUNDING:
        raise FlowSchedError(
            "no matrix of a slot can be worked out, because the condition changes between samples "
            "as often as independent draws would, or more often (the fitted matrix has the "
            f"eigenvalue {real.min():z.3g}). The log is too slow to show how this channel fades: "
            "sample faster, use fewer conditions, or make the slot a whole number of periods."
        )
    exact = expm(logm(transition) / slots).real
    if exact.min() > -_ROUNDING * min(1, 1 / slots):
        return _stochastic(exact), 0.0

    nearest = _stochastic(exact)
    implied = expm(logm(nearest) * slots).real
    room = np.where(implied > transition, upper - transition, transition - lower)
    if (np.abs(implied - transition) > _WIDENING * room + _ROUNDING).any():
        start, end = np.unravel_index(exact.argmin(), exact.shape)
        raise FlowSchedError(
            f"no matrix of a slot gives the fitted one: it would need a negative probability of "
            f"going from condition {start} to {end}. The log makes that move less often than a "
            "channel that can change in any slot would, by way of the other conditions. "
            "Use fewer conditions, or make the slot a whole number of periods."
        )
    return nearest, float(np.abs(implied - transition).max())


def nearest_slot_matrix(transition: _Matrix, slots: float) -> tuple[_Matrix, float]:
    """As `slot_matrix`, for any `transition`, however much it is missed.

    The rates of a chain in continuous time are fitted by least squares to the matrix of a period,
    and then scaled to keep its steady state.
    """
    from scipy.linalg import expm, expm_frechet
    from scipy.optimize import Bounds, minimize

    is_move = ~np.eye(len(transition), dtype=bool)

    def generator(rates: _Matrix) -> _Matrix:
        matrix = np.zeros_like(transition)
        matrix[is_move] = rates
        return matrix - np.diag(matrix.sum(axis=1))

    def squares_and_gradient(rates: _Matrix) -> tuple[float, _Matrix]:
        misses = expm(generator(rates)) - transition
        gradient = expm_frechet(generator(rates).T, misses, compute_expm=False)
        return (misses**2).sum() / 2, (gradient - np.diag(gradient)[:, None])[is_move]

    seen = transition[is_move]
    # A move that was seen stays possible, so that every condition still leads to every other.
    bounds = Bounds(seen / 1000, _MOST_MOVES)
    rates = generator(minimize(squares_and_gradient, seen, jac=True, bounds=bounds).x)
    rates *= (long_run_matrix(rates)[0] / long_run_matrix(transition)[0])[:, None]
    return _stochastic(expm(rates / slots)), float(np.abs(expm(rates) - transition).max())


def _stochastic(matrix: _Matrix) -> _Matrix:
    """Without negative entries, and with the same probability of leaving each condition."""
    stays = np.clip(np.diag(matrix), 0, 1)
    moves = matrix - np.diag(np.diag(matrix))
    leaving = np.clip(moves.sum(axis=1), 0, 1)
    moves = np.maximum(moves, 0)
    moves *= (leaving / np.maximum(moves.sum(axis=1), np.finfo(float).tiny))[:, None]
    return moves + np.diag(stays)
