"""Samples of a run: who was present in a slot, and who was served.

A copy keeps its latest samples in a ring. A row holds the users in each group, then the users
served in each group, and then, if channels are shared, the condition of each class's channel.
Groups are the true ones, also where the scheduler cannot see them.
"""

from typing import Any

import numpy as np

from gym_flowsched._util.compiling import inlined


@inlined
def next_sampled(cell: Any, slot: int, shift: int) -> Any:
    """The first sampled slot from `slot` on. Each episode draws which of 2**shift slots that is."""
    return slot + ((np.int64(cell.stream) - slot) & ((1 << shift) - 1))


@inlined
def sample_row(samples: Any, slot: int, shift: int) -> Any:
    return np.uint64((slot >> shift) & (samples.shape[1] - 1))


@inlined
def take_sample(
    system: Any, classes: Any, cell: Any, queues: Any, flows: Any, samples: Any, copy: int
) -> None:
    """Call it once the slot's users are served, and before those who complete are removed."""
    slot, groups = cell.slot, system.groups
    if next_sampled(cell, slot, system.sample_shift) != slot:
        return
    row = sample_row(samples, slot, system.sample_shift)
    for column in range(2 * groups):
        samples[copy, row, column] = 0
    for index in range(cell.users):
        flow = flows[index]
        samples[copy, row, flow.group] += 1
        samples[copy, row, groups + flow.group] += flow.served_at == slot
    for number in range(len(classes) if system.shared_channels else 0):
        condition = queues[number].channel - classes[number].first_group
        samples[copy, row, 2 * groups + number] = condition
