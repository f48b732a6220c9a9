"""Samples of a run: who was present in a slot, and who was served.

A copy keeps its latest samples in a ring. A row holds the users in each group, then the users
served in each group, and then, if channels are shared, the condition of each class's channel.
Groups are the true ones, also where the scheduler cannot see them.
"""

from typing import Any

import numpy as np

from gym_flowsched._util.compiling import inlined
from gym_flowsched.simulation.records import Model, World


@inlined
def next_sampled(cell: Any, slot: int, shift: int) -> int:
    """The first sampled slot from `slot` on. Each episode draws which of 2**shift slots that is."""
    return slot + ((np.int64(cell.stream) - slot) & ((1 << shift) - 1))


@inlined
def sample_row(samples: Any, slot: int, shift: int) -> Any:
    return np.uint64((slot >> shift) & (samples.shape[1] - 1))


@inlined
def take_sample(model: Model, world: World, copy: int) -> None:
    """Call it once the slot's users are served, and before those who complete are removed."""
    system, cell, groups = model.system[0], world.cells[copy], len(model.groups)
    slot = cell.slot
    if next_sampled(cell, slot, system.sample_shift) != slot:
        return
    row = world.samples[copy, sample_row(world.samples, slot, system.sample_shift)]
    for group in range(2 * groups):
        row[group] = 0
    for index in range(cell.users):
        flow = world.flows[copy, index]
        row[flow.group] += 1
        if flow.served_at == slot:
            row[groups + flow.group] += 1
    if system.shared_channels:
        for number in range(len(model.classes)):
            channel = world.queues[copy, number].channel
            row[2 * groups + number] = channel - model.classes[number].first_group
