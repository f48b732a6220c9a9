"""The generalist's state network, compiled, and runs under its ranking.

Each occupied group sums the others' users, weighted by `influence`, in a few dozen channels. Two
layers turn those sums into the group's score.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gym_flowsched._util.compiling import inlined, kernel
from gym_flowsched.scenario import Scenario
from gym_flowsched.simulation.records import Model, World
from gym_flowsched.simulation.slot import advance, has_ended

SIGNALS, CHANNELS_A_SIGNAL, OWN_INPUTS = 5, 8, 6
CHANNELS = SIGNALS * CHANNELS_A_SIGNAL
WIDTH = 64


class Queues(NamedTuple):
    """What turns counts into inputs."""

    group_class: NDArray[np.int64]
    capacity: NDArray[np.int64]
    servers: int

    @classmethod
    def of(cls, scenario: Scenario) -> "Queues":
        return cls(scenario.group_class, scenario.per_class("capacity"), scenario.servers)


class Network(NamedTuple):
    """`Tailored`, with `influence` as [own, other, channel], and the layers that all share."""

    queues: Queues
    influence: NDArray[np.float32]
    bias: NDArray[np.float32]
    readout: NDArray[np.float32]
    offset: NDArray[np.float32]
    first: NDArray[np.float32]
    second: NDArray[np.float32]
    second_bias: NDArray[np.float32]


class Workspace(NamedTuple):
    """One thread's own. Rows go by occupied group."""

    counts: NDArray[np.int64]
    totals: NDArray[np.int64]
    occupied: NDArray[np.int64]
    signals: NDArray[np.float32]
    inputs: NDArray[np.float32]
    hidden: NDArray[np.float32]
    scores: NDArray[np.float32]
    ranks: NDArray[np.int64]


def workspace(groups: int) -> Workspace:
    counts, totals, occupied, ranks = np.zeros((4, groups), np.int64)
    signals, inputs = (np.zeros((groups, n), np.float32) for n in (SIGNALS, OWN_INPUTS + CHANNELS))
    hidden, scores = np.zeros((2, WIDTH), np.float32), np.zeros(groups, np.float32)
    return Workspace(counts, totals, occupied, signals, inputs, hidden, scores, ranks)


@inlined
def _read_state(queues: Queues, work: Workspace) -> int:
    """Write each occupied group's own inputs and its signals to others. Returns how many."""
    rows = users = 0
    for user_class in range(len(queues.capacity)):
        work.totals[user_class] = 0
    for group, count in enumerate(work.counts):
        if count > 0:
            work.occupied[rows] = group
            work.totals[queues.group_class[group]] += count
            rows, users = rows + 1, users + count
    crowd = math.log(max(users, 1) / queues.servers)
    for row in range(rows):
        count, user_class = work.counts[work.occupied[row]], queues.group_class[work.occupied[row]]
        total, capacity = work.totals[user_class], queues.capacity[user_class]
        fullness, tightness = total / capacity, 1 / (1 + max(capacity - total, 0))
        busy, share = min(count / queues.servers, 1), count / total
        signals, inputs = work.signals[row], work.inputs[row]
        signals[0] = signals[1] = count / (2 * queues.servers)
        signals[2], signals[3], signals[4] = busy, share * tightness, share * fullness**2
        inputs[0], inputs[1], inputs[2] = 1 / count, 1 / total, busy
        inputs[3], inputs[4], inputs[5] = fullness, tightness, min(crowd, 4) / 2
    return rows


@kernel
def write_inputs(queues: Queues, work: Workspace, counts: Any, signals: Any, inputs: Any) -> None:
    """For training: a row for each entry of `counts` that is above 0."""
    done = 0
    for state in counts:
        for group, count in enumerate(state):
            work.counts[group] = count
        for row in range(_read_state(queues, work)):
            for column in range(SIGNALS):
                signals[done, column] = work.signals[row, column]
            for column in range(OWN_INPUTS):
                inputs[done, column] = work.inputs[row, column]
            done += 1


@inlined
def _layer(inputs: Any, weights: Any, bias: Any, outputs: Any) -> None:
    """A linear layer on an even number of inputs, and a hard swish."""
    for unit in range(len(outputs)):
        outputs[unit] = bias[unit]
    for row in range(0, len(inputs), 2):
        one, two = inputs[row], inputs[row + 1]
        for unit in range(len(outputs)):
            outputs[unit] += one * weights[row, unit] + two * weights[row + 1, unit]
    for unit in range(len(outputs)):
        opening = max(outputs[unit] / np.float32(6) + np.float32(0.5), np.float32(0))
        outputs[unit] *= min(opening, np.float32(1))


@inlined
def _score(network: Network, work: Workspace, row: int, rows: int) -> float:
    group, sums = work.occupied[row], work.inputs[row, OWN_INPUTS:]
    for channel in range(CHANNELS):
        sums[channel] = 0
    for other in range(rows):
        influence = network.influence[group, work.occupied[other]]
        for signal in range(SIGNALS):
            strength = work.signals[other, signal]
            for channel in range(signal * CHANNELS_A_SIGNAL, (signal + 1) * CHANNELS_A_SIGNAL):
                sums[channel] += strength * influence[channel]
    # This is a sigmoid of the sum's logarithm, so no crowd drives an input out of range.
    for channel in range(CHANNELS):
        sums[channel] = np.float32(2) - np.float32(4) / (np.float32(1) + sums[channel])
    _layer(work.inputs[row], network.first, network.bias[group], work.hidden[0])
    _layer(work.hidden[0], network.second, network.second_bias, work.hidden[1])
    score = network.offset[group, 0]
    for unit in range(len(network.second_bias)):
        score += network.readout[group, unit] * (work.hidden[0, unit] + work.hidden[1, unit])
    return score


@kernel
def _rank(network: Network, work: Workspace) -> None:
    """Rank the occupied groups from 0 for the last, and the empty ones −1. No two tie."""
    rows = _read_state(network.queues, work)
    for group in range(len(work.ranks)):
        work.ranks[group] = -1
    for row in range(rows):
        work.scores[row] = _score(network, work, row, rows) if rows > 1 else 0
        rank = 0
        for earlier in range(row):
            is_ahead = work.scores[row] > work.scores[earlier]
            rank += is_ahead
            work.ranks[work.occupied[earlier]] += not is_ahead
        work.ranks[work.occupied[row]] = rank


@kernel
def rank_states(network: Network, work: Workspace, counts: Any, ranks: Any) -> None:
    for state in range(len(counts)):
        for group in range(len(work.counts)):
            work.counts[group] = counts[state, group]
        _rank(network, work)
        for group in range(len(work.counts)):
            ranks[state, group] = work.ranks[group]


@kernel
def run_copies(
    network: Network, work: Workspace, model: Model, world: World, first: int, last: int, slots: int
) -> None:
    system = model.system[0]
    no_choice = 1 if system.one_per_class else system.servers
    for copy in range(first, last):
        station, flows = world.stations[copy], world.flows[copy]
        end = station.slot + slots
        while station.slot < end and not has_ended(model, world, copy):
            if station.users > no_choice:
                _rank_if_changed(network, work, flows[: station.users])
            advance(model, world, copy)


@inlined
def _rank_if_changed(network: Network, work: Workspace, flows: Any) -> None:
    """Score the flows. On slow channels most slots have the counts of the slot before."""
    for flow in flows:
        work.counts[flow.seen] -= 1
    has_changed = False
    for group in range(len(work.counts)):
        has_changed |= work.counts[group] != 0
        work.counts[group] = 0
    for flow in flows:
        work.counts[flow.seen] += 1
    if has_changed:
        _rank(network, work)
    for flow in flows:
        flow.score = work.ranks[flow.seen]
