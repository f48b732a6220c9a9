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


class ValueTables(NamedTuple):
    """One or more policies' values. A class's state is found by the rank of its counts."""

    classes: NDArray[Any]
    ranks: NDArray[np.uint64]
    """[group, users in it and in its class's earlier groups]: what that adds to the rank."""
    after: NDArray[np.uint64]
    """[class's row, completions]: what the class then adds to the state's number."""
    one_more: NDArray[np.uint32]
    """[action, group]: the action that also serves one more user of the group."""
    first_outcome: NDArray[np.uint32]
    completions: NDArray[np.uint32]
    chances: NDArray[np.float64]
    values: NDArray[np.float64]
    """[state, policy, :]: the outlook after the departures, and h + g."""


@functools.lru_cache(maxsize=4)
def optimal_values(scenario: Scenario, discount: float) -> exact.ValueFunction:
    """Solved once, for all the environments and simulations of a process."""
    return exact.solve(scenario, discount=discount).value_function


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
    values = [np.column_stack([each.outlook, each.by_state + each.gain]) for each in functions]
    return ValueTables(
        classes,
        ranks,
        np.concatenate(blocks),
        actions.one_more.astype(np.uint32),
        actions.completions.indptr.astype(np.uint32),
        actions.completions.indices.astype(np.uint32),
        actions.completions.data,
        np.stack(values, axis=1),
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
            for _ in range(sample[groups + group]):
                action = tables.one_more[action, group]
        if entry.channel_step:
            row += entry.channel_step * np.uint64(sample[2 * len(tables.ranks) + number])
        rows[number] = row
        state += tables.after[row, 0]
    first, last = -tables.values[state, 0, 1], -tables.values[state, -1, 1]
    for outcome in range(tables.first_outcome[action], tables.first_outcome[action + 1]):
        left = np.uint64(0)
        for number in range(len(rows)):
            left += tables.after[rows[number], tables.completions[outcome]]
        first += tables.chances[outcome] * tables.values[left, 0, 0]
        last += tables.chances[outcome] * tables.values[left, -1, 0]
    return first, last


@kernel
def latest_excesses(
    tables: ValueTables,
    rows: Any,
    error: float,
    cells: Any,
    samples: Any,
    regrets: Any,
    advantages: Any,
    first: int,
    last: int,
) -> None:
    """Each copy's last slot: its regret by the first policy, and its advantage over the last."""
    for copy in range(first, last):
        sample = samples[copy, sample_row(samples, cells[copy].slot - 1, 0)]
        regret, excess = _excesses(tables, sample, rows[copy])
        regrets[copy] = regret if regret > error else 0.0
        advantages[copy] = -excess if abs(excess) > error else 0.0


@kernel
def add_regrets(
    tables: ValueTables,
    rows: Any,
    cells: Any,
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
        cell = cells[copy]
        for slot in range(next_sampled(cell, since[copy], shift), cell.slot, 1 << shift):
            weight = 1.0 if discount == 1 else discount ** float(slot)
            sample = samples[copy, sample_row(samples, slot, shift)]
            sums[copy] += weight * _excesses(tables, sample, rows[copy])[0]
