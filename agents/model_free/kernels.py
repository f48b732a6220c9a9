"""numba kernels for the inputs that `inputs.Encoder` defines, once for each kind of user."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gym_flowsched._util.compiling import compiled, inlined
from gym_flowsched.agents.model_free.layout import (
    COMPLETION,
    CONDITION,
    FIRST_FEATURE,
    HOLDING_COST,
    PRESENT,
)

SCALES = (3.0, 12.0, 48.0)
"""A feature x, such as `idle`, enters as exp(−x / scale) for each of these."""
TINY = 1e-5
SLOWEST = 1e-3
"""Added to a completion probability before it is inverted."""
_MIX_INPUTS = 5
_LOGS = np.log1p(np.arange(256, dtype=np.float32))


class Kinds(NamedTuple):
    """The users of a batch of slots. Neighbours that look alike are one *kind*."""

    rows: NDArray[np.float32]
    """By [kind, column]."""
    groups: NDArray[np.int64]
    users: NDArray[np.float32]
    """How many there are of each kind."""
    slots: NDArray[np.int64]
    """The slot of each kind, in rising order."""
    at: NDArray[np.int64]
    """By [slot, place], the kind there; −1 for an empty place."""


@compiled
def find_kinds(rows: Any, places: Any, conditions: int) -> Kinds:
    at, width = np.full(rows.shape[:2], -1), rows.shape[2]
    own, users = np.empty((at.size, width), np.float32), np.empty(at.size, np.float32)
    groups, slots, found = np.empty(at.size, np.int64), np.empty(at.size, np.int64), 0
    for slot in range(len(rows)):
        first = 0
        for user_class, size in enumerate(places):
            for place in range(first, first + size):
                if not rows[slot, place, PRESENT]:
                    continue
                is_new = place == first
                for column in range(width):
                    is_new |= rows[slot, place, column] != rows[slot, place - 1, column]
                if is_new:
                    for column in range(width):
                        own[found, column] = abs(rows[slot, place, column])
                    # Clamped, because compiled code does not check indices.
                    condition = min(max(int(rows[slot, place, CONDITION]), 0), conditions - 1)
                    groups[found], slots[found] = user_class * conditions + condition, slot
                    users[found] = 0
                    found += 1
                users[found - 1] += 1
                at[slot, place] = found - 1
            first += size
    return Kinds(own[:found], groups[:found], users[:found], slots[:found], at)


@compiled
def pool_terms(kinds: Kinds, classes: int, conditions: int) -> Any:
    """`Queues.pooled` and `lengths`."""
    pooled = np.zeros((len(kinds.at), classes * conditions, 1 + _term_count(kinds)), np.float32)
    lengths = np.zeros((len(kinds.at), classes), np.float32)
    for kind, users in enumerate(kinds.users):
        slot, group = kinds.slots[kind], kinds.groups[kind]
        lengths[slot, group // conditions] += users
        pooled[slot, group, 0] += users
        for term in range(1, pooled.shape[2]):
            pooled[slot, group, term] += users * _term(kinds.rows, kind, term - 1)
    return pooled, lengths


@compiled
def summarise(kinds: Kinds, places: Any, conditions: int, spare: int) -> Any:
    """The fields of `Queues`. The summary ends in `spare` zeros."""
    pooled, lengths = pool_terms(kinds, len(places), conditions)
    (slots, classes), total = lengths.shape, pooled.shape[1] * pooled.shape[2]
    flat = pooled.reshape(slots, total)
    summary = np.zeros((slots, total + 1 + 3 * classes + spare), np.float32)
    for slot in range(slots):
        for column in range(total):
            summary[slot, column] = log1p(flat[slot, column]) - 0.4
        everyone = 0.0
        for own in range(classes):
            length, start = lengths[slot, own], total + 1 + 3 * own
            summary[slot, start] = log1p(length) - 0.8
            summary[slot, start + 1] = length / 4 - 0.5
            summary[slot, start + 2] = 2 / (1 + places[own] - length)
            everyone += length
        summary[slot, total] = log1p(everyone) - 1.4
    return pooled, lengths, summary


@compiled
def encode(rows: Any, places: Any, conditions: int, with_mix: bool) -> Any:
    """The kinds, each slot's inputs, and each kind's."""
    kinds, spare = find_kinds(rows, places, conditions), _MIX_INPUTS * with_mix
    summary = summarise(kinds, places, conditions, spare)[2]
    classes, terms, shared = len(places), _term_count(kinds), summary.shape[1]
    groups, labels = classes * conditions, shared + 5 + terms
    inputs = np.zeros((len(kinds.users), labels + groups + classes + 1), np.float32)
    for kind in range(len(inputs)):
        completion, cost = kinds.rows[kind, COMPLETION], kinds.rows[kind, HOLDING_COST]
        inputs[kind, shared + 3] = 1 + math.log(np.float32(completion + TINY)) / 3
        inputs[kind, shared + 4] = 1 + math.log(np.float32(completion * cost + TINY)) / 3
    if with_mix:
        _write_mix(kinds, conditions, inputs[:, shared + 3 :], summary[:, -spare:])
    for kind, group in enumerate(kinds.groups):
        slot, own = kinds.slots[kind], group // conditions
        for column in range(shared):
            inputs[kind, column] = summary[slot, column]
        for column in range(3):
            inputs[kind, shared + column] = summary[slot, 3 * (own - classes) + column - spare]
        for term in range(terms):
            inputs[kind, shared + 5 + term] = 2 * _term(kinds.rows, kind, term) - 1
        inputs[kind, labels + group] = inputs[kind, labels + groups + own] = inputs[kind, -1] = 1
    return kinds, summary, inputs


@compiled
def _write_mix(kinds: Kinds, conditions: int, rates: Any, mix: Any) -> None:
    """What kinds of users are present, whatever the numbers of their classes."""
    everyone = np.zeros(len(mix), np.float32)
    for kind, users in enumerate(kinds.users):
        slot = kinds.slots[kind]
        everyone[slot] += users
        mix[slot, 0] += users * rates[kind, 0]
        mix[slot, 1] += users * rates[kind, 1]
        mix[slot, 2] += users * kinds.rows[kind, HOLDING_COST]
        mix[slot, 3] += users / (kinds.rows[kind, COMPLETION] + SLOWEST)
        mix[slot, 4] += users * (kinds.groups[kind] % conditions) / max(conditions - 1, 1)
    for slot, users in enumerate(everyone):
        if users:
            mix[slot, 0] /= users
            mix[slot, 1] /= users
            mix[slot, 2] = math.log(np.float32(mix[slot, 2] / users + TINY))
            mix[slot, 3] = log1p(mix[slot, 3]) / 2 - 2
            mix[slot, 4] = log1p(mix[slot, 4]) - 0.5


@inlined
def log1p(value: float) -> float:
    is_listed = value < len(_LOGS) and value == int(value)
    return _LOGS[int(value)] if is_listed else math.log(np.float32(1 + value))


@inlined
def _term_count(kinds: Kinds) -> int:
    return (kinds.rows.shape[1] - FIRST_FEATURE) * len(SCALES)


@inlined
def _term(rows: Any, kind: int, term: int) -> float:
    feature = rows[kind, FIRST_FEATURE + term // len(SCALES)]
    return math.exp(np.float32(-feature / SCALES[term % len(SCALES)]))
