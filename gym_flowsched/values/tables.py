"""Exact values as tables from which compiled code reads Q(s, a) − h(s) for a sample."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gym_flowsched import exact
from gym_flowsched._util.compiling import inlined, kernel
from gym_flowsched.scenario import Scenario
from gym_flowsched.simulation.records import record
from gym_flowsched.simulation.samples import next_sampled, sample_row

_CLASS = record(first_group="u8", last_group="u8", first_row="u8", channel_step="u8")
# The outlook after the departures, and h + g, of the first policy and of the last.
_STATE = record(first_outlook="f8", first_level="f8", last_outlook="f8", last_level="f8")


class ValueTables(NamedTuple):
    """One or two policies' values. A class's state is found by the rank of its counts."""

    classes: NDArray[Any]
    ranks: NDArray[np.uint64]
    """[group, users in it and in its class's earlier groups]: what that adds to its row."""
    after: NDArray[np.uint64]
    """At a class's row + the completions: what the class then adds to the state's number."""
    with_more: NDArray[np.uint32]
    """[action, group, users]: the action that also serves so many users of the group."""
    first_outcome: NDArray[np.uint32]
    completions: NDArray[np.uint32]
    probabilities: NDArray[np.float64]
    values: NDArray[Any]


@functools.lru_cache(maxsize=4)
def optimal_values(scenario: Scenario, discount: float) -> exact.ValueFunction:
    """Without limits. Solved once, for all the environments and simulations of a process."""
    return exact.solve(scenario.without_limits(), discount=discount).value_function


def build_tables(functions: Sequence[exact.ValueFunction]) -> ValueTables:
    model = functions[0].model
    scenario, actions = model.scenario, model.actions
    classes = np.zeros(len(model.spaces), _CLASS)
    classes["first_group"] = scenario.first_group
    classes["last_group"] = scenario.first_group + scenario.per_class("conditions")
    ranks = np.zeros((scenario.groups, max(s.users.max() for s in model.spaces) + 1), np.uint64)
    blocks: list[NDArray[np.uint64]] = []
    for axis, (space, entry) in enumerate(zip(model.spaces, classes, strict=True)):
        own, term = ranks[entry["first_group"] : entry["last_group"]], np.arange(ranks.shape[1])
        running = np.cumsum(space.counts, axis=1)
        if space.shared_condition is None:
            # The combinatorial number system, over the conditions that users can be in.
            for condition in np.flatnonzero(space.counts.any(axis=0)):
                own[condition], term = term, np.cumsum(term)
            rank = np.take_along_axis(own.T, running, axis=0).sum(axis=1)
        else:
            own[-1], entry["channel_step"] = term, len(term)
            rank = running[:, -1] + len(term) * space.shared_condition
        entry["first_row"] = sum(map(len, blocks))
        rows = int(max(rank.max(), own[:, space.users.max()].sum())) + 1
        blocks.append(np.zeros((rows, len(actions.size)), np.uint64))
        blocks[-1][rank] = actions.after_completions(axis) * np.prod(model.shape[axis + 1 :])
    with_more: list[Any] = [
        np.broadcast_to(np.arange(len(actions.size))[:, None], actions.one_more.shape)
    ]
    for _ in range(actions.served.max()):
        with_more.append(actions.one_more[with_more[-1], np.arange(scenario.groups)])
    values = np.empty(model.states, _STATE)
    for name, each in (("first", functions[0]), ("last", functions[-1])):
        values[f"{name}_outlook"], values[f"{name}_level"] = each.outlook, each.by_state + each.gain
    width = np.uint64(len(actions.size))
    classes["first_row"] *= width
    classes["channel_step"] *= width
    return ValueTables(
        classes,
        ranks * width,
        np.concatenate(blocks).ravel(),
        np.stack(with_more, axis=2).astype(np.uint32),
        actions.completions.indptr.astype(np.uint32),
        actions.completions.indices.astype(np.uint32),
        actions.completions.data,
        values,
    )


@inlined
def _excesses(tables: ValueTables, sample: Any, rows: Any) -> tuple[float, float]:
    """Q(s, a) − h(s) for the first policy and for the last. `rows` is working space."""
    groups, action, state = np.uint64(len(tables.ranks)), np.uint32(0), np.uint64(0)
    for number in range(len(rows)):
        entry = tables.classes[number]
        row, running = entry.first_row, np.uint64(0)
        for group in range(entry.first_group, entry.last_group):
            running += np.uint64(sample[group])
            row += tables.ranks[group, running]
            action = tables.with_more[action, group, np.uint32(sample[groups + group])]
        if entry.channel_step:
            row += entry.channel_step * np.uint64(sample[2 * len(tables.ranks) + number])
        rows[number] = row
        state += tables.after[row]
    first, last = -tables.values[state].first_level, -tables.values[state].last_level
    for outcome in range(tables.first_outcome[action], tables.first_outcome[action + np.uint32(1)]):
        left = np.uint64(0)
        for number in range(len(rows)):
            left += tables.after[rows[number] + tables.completions[outcome]]
        first += tables.probabilities[outcome] * tables.values[left].first_outlook
        last += tables.probabilities[outcome] * tables.values[left].last_outlook
    return first, last


@kernel
def latest_excesses(
    tables: ValueTables,
    rows: Any,
    error: float,
    stations: Any,
    samples: Any,
    regrets: Any,
    advantages: Any,
    first: int,
    last: int,
) -> None:
    """Each copy's last slot: its regret by the first policy, and its advantage over the last."""
    for copy in range(np.uint32(first), np.uint32(last)):
        sample = samples[copy, sample_row(samples, stations[copy].slot - 1, 0)]
        regret, excess = _excesses(tables, sample, rows[first])
        regrets[copy] = regret if regret > error else 0.0
        advantages[copy] = -excess if abs(excess) > error else 0.0


@kernel
def add_regrets(
    tables: ValueTables,
    rows: Any,
    stations: Any,
    samples: Any,
    shift: int,
    discount: float,
    since: Any,
    sums: Any,
    first: int,
    last: int,
) -> None:
    """Add the discounted regrets of each copy's samples from the slot `since` on."""
    for copy in range(first, last):
        station = stations[copy]
        for slot in range(next_sampled(station, since[copy], shift), station.slot, 1 << shift):
            weight = 1.0 if discount == 1 else discount ** float(slot)
            sample = samples[copy, sample_row(samples, slot, shift)]
            sums[copy] += weight * _excesses(tables, sample, rows[copy])[0]
