"""Bellman residual minimisation: a rule's linear values, for scenarios too large to solve.

The true h makes cost + E h(next state) − h(state) the same in every slot. So the weights of the
basis functions are chosen to make that sum vary least between segments of a simulated run.

Source: Schweitzer and Seidmann (1985).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gym_flowsched.scenario import Scenario
from gym_flowsched.simulation import Simulator, Tracking, group_runner
from gym_flowsched.simulation.planning import settling_slots
from gym_flowsched.values.bases.polynomial import COST, FIRST_DRIFT, SLOTS
from gym_flowsched.values.sample_sums import Ledger, least_squares

_COPIES = 128
_SEGMENTS = 32
_MOST_PLACE_SLOTS = 4e9
_CROWDED_COPIES = 32


class FittedValues(NamedTuple):
    weights: NDArray[np.float64]
    gain: float
    """The rule's mean cost, as far as the fit tells; 0 for a batch."""


def fit_values(scenario: Scenario, scores: NDArray[np.float64]) -> FittedValues:
    """The same scenario and group scores always give the same values."""
    simulator = Simulator(scenario, _COPIES, Tracking(sample_rows=256, sample_gap=4))
    ledger, runner = Ledger(simulator), group_runner(scores)
    simulator.seed(0)
    simulator.restart(counts=_starts(simulator))
    longest = _MOST_PLACE_SLOTS / (_COPIES * scenario.places)
    slots = min(max(4 * settling_slots(scenario), 20_000), longest, 100_000)
    length = ledger.gap * math.ceil(slots / _SEGMENTS / ledger.gap)
    if scenario.is_batch:
        length = max(ledger.gap, length // _SEGMENTS)
    segments: list[NDArray[np.float64]] = []
    while len(segments) < _SEGMENTS * (_SEGMENTS if scenario.is_batch else 1):
        for done in range(0, length, ledger.room):
            simulator.run(runner, min(ledger.room, length - done), 1, ledger.read)
        segments.append(ledger.take())
        if scenario.is_batch:
            simulator.restart(simulator.world.stations["users"] == 0, _starts(simulator))
            ledger.skip()
    sums = np.concatenate(segments)
    # Crowded segments have far larger errors, which would drown those of the usual states.
    usual = np.median(sums[:, COST])
    sums /= np.maximum(sums[:, COST], usual or 1)[:, None]
    columns = np.column_stack([sums[:, SLOTS] * (not scenario.is_batch), -sums[:, FIRST_DRIFT:]])
    gain, *weights = least_squares(columns.T @ columns, columns.T @ sums[:, [COST]])[:, 0]
    return FittedValues(np.array(weights), float(gain))


def _starts(simulator: Simulator) -> NDArray[np.int64]:
    """Some copies start anywhere, as a learner meets states that the rule itself seldom does."""
    counts = simulator.random_counts(np.random.default_rng(0))
    counts[_CROWDED_COPIES:] = simulator.initial
    return counts
