"""Sums of costs and basis-function drifts over a simulator's samples, and least squares on them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gym_flowsched.simulation import Simulator
from gym_flowsched.values.bases.polynomial import (
    FIRST_DRIFT,
    add_drifts,
    build_terms,
    term_count,
    workspace,
)
from gym_flowsched.values.tables import ValueTables, add_regrets

_RIDGE = 1e-10


class Ledger:
    """Reads a simulator's samples. Call `read` before its ring of samples has gone round.

    The sums are by [copy, column]: `SLOTS`, `COST`, the drift of each term, and last, if there are
    `tables`, the regret.
    """

    def __init__(self, simulator: Simulator, tables: ValueTables | None = None) -> None:
        scenario, copies = simulator.scenario, simulator.copies
        self._world, self._tables, self._terms = simulator.world, tables, build_terms(scenario)
        self._shift = int(simulator.model.system["sample_shift"][0])
        self._discount = float(simulator.model.system["discount"][0])
        self._work = workspace(scenario, copies)
        self._rows = np.empty((copies, len(scenario.classes)), np.uint64)
        self._sums = np.zeros((copies, FIRST_DRIFT + term_count(scenario)))
        self._regrets = np.zeros(copies)
        self._since = np.zeros(copies, np.int64)
        self.gap = 1 << self._shift
        """One slot in this many is sampled."""
        self.room = (self._world.samples.shape[1] - 1) * self.gap
        """The slots that may pass between two readings."""

    def skip(self) -> None:
        """Leave out the samples so far."""
        self._since[:] = self._world.stations["slot"]

    def read(self, first: int, last: int) -> None:
        """Add the new samples of the copies `first` to `last − 1`."""
        stations, since = self._world.stations, self._since[first:last]
        slots = stations["slot"][first:last]
        np.maximum(since, slots - self.room, out=since)
        source = stations, self._world.samples, self._shift, self._discount, self._since
        add_drifts(self._terms, self._work, *source, self._sums, first, last)
        if self._tables is not None:
            add_regrets(self._tables, self._rows, *source, self._regrets, first, last)
        since[:] = slots

    def take(self) -> NDArray[np.float64]:
        """The sums since the last call."""
        sums = np.column_stack([self._sums, self._regrets]) if self._tables else self._sums.copy()
        self._sums.fill(0)
        self._regrets.fill(0)
        return sums

    def starting_terms(self, counts: NDArray[Any]) -> NDArray[np.float64]:
        """φ of one state. With a discount of 0, a term's drift is −φ."""
        stations = np.zeros(1, self._world.stations.dtype)
        stations["slot"] = 1
        sample = np.zeros((1, 1, self._world.samples.shape[2]), self._world.samples.dtype)
        sample[0, 0, : len(counts)] = counts
        sums, since = np.zeros((1, self._sums.shape[1])), np.zeros(1, np.int64)
        add_drifts(self._terms, self._work, stations, sample, 0, 0.0, since, sums, 0, 1)
        return -sums[0, FIRST_DRIFT:]


def least_squares(squares: NDArray[Any], products: NDArray[Any]) -> NDArray[np.float64]:
    """The weights w that bring X w nearest to Y, from XᵀX and XᵀY. Columns may repeat."""
    scale = np.sqrt(np.diagonal(squares).clip(0))
    scale[scale <= 1e-12 * scale.max(initial=0)] = np.inf
    scaled = squares / np.outer(scale, scale) + _RIDGE * np.eye(len(scale))
    return np.linalg.solve(scaled, products / scale[:, None]) / scale[:, None]
