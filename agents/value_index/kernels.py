"""value-index's compiled code: the post-decision value v, the index, and runs under that index.

v is the relative cost to go just after a slot's departures. A user's index is the cost that
serving it is expected to save: μ (c + v(state) − v(state without that user)).
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gym_flowsched._util.compiling import inlined, kernel
from gym_flowsched.scenario import Scenario
from gym_flowsched.simulation.records import Model, World, record
from gym_flowsched.simulation.slot import advance, has_ended
from gym_flowsched.values.bases.smooth import Basis, linear_value

_GROUP = record(user_class="i8", completion="f8", holding_cost="f8", arrival="f8", key="u8")
_CLASS = record(capacity="i8", first_group="i8", last_group="i8", arrival="f8", unit="f4")
_MEMO = record(key="u8", value="f8")
_MAX_MEMO_BITS = 16
# Counts are scaled by their class's capacity, up to this: a larger one would hide a single user.
_LARGEST_UNIT = 10


class Network(NamedTuple):
    """v as a linear part plus two hidden layers, whose weights are [input, output]."""

    groups: NDArray[Any]
    classes: NDArray[Any]
    basis: Basis
    trend: NDArray[np.float64]
    first: NDArray[np.float32]
    second: NDArray[np.float32]
    last: NDArray[np.float32]
    first_bias: NDArray[np.float32]
    second_bias: NDArray[np.float32]


class Workspace(NamedTuple):
    """One thread's working memory, which holds for one `Network` only."""

    memo: NDArray[Any]
    """Values lately computed, by a 64-bit hash of the counts."""
    features: NDArray[np.float32]
    hidden: NDArray[np.float32]
    linear_features: NDArray[np.float64]
    counts: NDArray[np.int64]
    savings: NDArray[np.float64]
    """By group: v(state) − v(state without one of its users)."""


def feature_count(scenario: Scenario) -> int:
    return 2 * scenario.groups + 3 * len(scenario.classes)


def scenario_tables(scenario: Scenario) -> tuple[NDArray[Any], NDArray[Any]]:
    groups, classes = np.zeros(scenario.groups, _GROUP), np.zeros(len(scenario.classes), _CLASS)
    groups["user_class"] = scenario.group_class
    for field in ("completion", "holding_cost", "arrival"):
        groups[field] = scenario.per_group(field)
    groups["key"] = np.random.PCG64(0).random_raw(scenario.groups)
    classes["capacity"] = scenario.per_class("capacity")
    classes["first_group"] = scenario.first_group
    classes["last_group"] = scenario.first_group + scenario.per_class("conditions") - 1
    classes["arrival"] = scenario.per_class("arrival_rate")
    classes["unit"] = np.minimum(classes["capacity"], _LARGEST_UNIT) / 2
    return groups, classes


def workspace(network: Network, states: int) -> Workspace:
    """Room for a call that will meet about this many states."""
    return Workspace(
        np.zeros(2 ** min(_MAX_MEMO_BITS, (4 * states).bit_length()), _MEMO),
        np.zeros(len(network.first), np.float32),
        np.zeros((2, len(network.last)), np.float32),
        np.zeros(network.basis.size),
        np.zeros(len(network.groups), np.int64),
        np.zeros(len(network.groups)),
    )


@inlined
def _write_features(classes: Any, counts: Any, features: Any) -> None:
    """Each group's users and whether it has any; each class's users, any, and full."""
    at = 0
    for user_class in classes:
        total = 0
        for group in range(user_class.first_group, user_class.last_group + 1):
            total += counts[group]
            features[at], features[at + 1] = counts[group] / user_class.unit, counts[group] > 0
            at += 2
        features[at], features[at + 1] = total / user_class.unit, total > 0
        features[at + 2] = total >= user_class.capacity
        at += 3


def network_inputs(network: Network, counts: NDArray[np.int64]) -> NDArray[np.float32]:
    """The first layer's inputs, given the users in each group on the last axis."""
    rows = counts.reshape(-1, counts.shape[-1])
    features = np.empty((len(rows), len(network.first)), np.float32)
    _write_rows(network.classes, rows, features)
    return features.reshape(*counts.shape[:-1], -1)


@kernel
def _write_rows(classes: Any, counts: Any, features: Any) -> None:
    for row in range(len(counts)):
        _write_features(classes, counts[row], features[row])


@inlined
def _layer(inputs: Any, weights: Any, bias: Any, outputs: Any) -> None:
    """A linear layer and a hard swish. Four inputs go at once, which spares loads and stores."""
    for unit in range(len(outputs)):
        outputs[unit] = bias[unit]
    odd = len(inputs) % 4
    for row in range(odd):
        strength = inputs[row]
        for unit in range(len(outputs)):
            outputs[unit] += strength * weights[row, unit]
    for row in range(odd, len(inputs), 4):
        a, b, c, d = inputs[row], inputs[row + 1], inputs[row + 2], inputs[row + 3]
        for unit in range(len(outputs)):
            pair = a * weights[row, unit] + b * weights[row + 1, unit]
            outputs[unit] += pair + (c * weights[row + 2, unit] + d * weights[row + 3, unit])
    for unit in range(len(outputs)):
        gate = outputs[unit] * np.float32(1 / 6) + np.float32(0.5)
        outputs[unit] *= min(max(gate, np.float32(0)), np.float32(1))


@kernel
def _forward(network: Network, work: Workspace) -> float:
    hidden = work.hidden
    _write_features(network.classes, work.counts, work.features)
    _layer(work.features, network.first, network.first_bias, hidden[0])
    _layer(hidden[0], network.second, network.second_bias, hidden[1])
    value = linear_value(network.basis, network.trend, work.counts, work.linear_features)
    for unit in range(len(network.last)):
        value += network.last[unit] * hidden[1, unit]
    return value


@inlined
def state_key(network: Network, counts: Any) -> Any:
    key = np.uint64(1)  # never 0, which marks an unused entry
    for group in range(len(counts)):
        key += network.groups[group].key * np.uint64(counts[group])
    return key


@inlined
def state_value(network: Network, work: Workspace, key: Any) -> float:
    """v of `work.counts`, whose hash is `key`."""
    entry = work.memo[(key >> np.uint64(32)) & np.uint64(len(work.memo) - 1)]
    if entry.key != key:
        entry.key, entry.value = key, _forward(network, work)
    return entry.value


@inlined
def _find_savings(network: Network, work: Workspace) -> None:
    key = state_key(network, work.counts)
    here = state_value(network, work, key)
    for group in range(len(work.counts)):
        work.savings[group] = 0.0
        if work.counts[group]:
            work.counts[group] -= 1
            work.savings[group] = here - state_value(network, work, key - network.groups[group].key)
            work.counts[group] += 1


@inlined
def _index(network: Network, work: Workspace, group: int) -> float:
    return network.groups[group].completion * (
        network.groups[group].holding_cost + work.savings[group]
    )


@kernel
def write_indices(network: Network, work: Workspace, counts: Any, indices: Any) -> None:
    for row in range(len(counts)):
        for group in range(len(work.counts)):
            work.counts[group] = counts[row, group]
        _find_savings(network, work)
        for group in range(len(work.counts)):
            indices[row, group] = _index(network, work, group)


@inlined
def run_slot(network: Network, work: Workspace, model: Model, world: World, copy: int) -> float:
    """Serve by the index. Each flow's `place` is left holding the group that it was in."""
    flows, users = world.flows[copy], world.stations[copy].users
    for group in range(len(work.counts)):
        work.counts[group] = 0
    for index in range(users):
        work.counts[flows[index].seen] += 1
    _find_savings(network, work)
    for index in range(users):
        flow = flows[index]
        flow.score, flow.place = _index(network, work, flow.seen), flow.seen
    return advance(model, world, copy)


@kernel
def run_copies(
    network: Network, work: Workspace, model: Model, world: World, first: int, last: int, slots: int
) -> None:
    for copy in range(first, last):
        end = world.stations[copy].slot + slots
        while world.stations[copy].slot < end and not has_ended(model, world, copy):
            run_slot(network, work, model, world, copy)
