"""Samples of a run: who was present in a slot, and who was served.

A copy keeps its latest samples in a ring. A row holds the users in each group, then the users
served in each group, and then, if channels are shared, the condition of each class's channel.
Groups are the true ones, also where the scheduler cannot see them.
"""

from typing import Any

import numpy as np

from gym_flowsched._util.compiling import inlined


@inlined
def next_sampled(station: Any, slot: int, shift: int) -> Any:
    """The first sampled slot from `slot` on. Each episode draws which of 2**shift slots that is."""
    return slot + ((np.int64(station.stream) - slot) & ((1 << shift) - 1))


@inlined
def sample_row(samples: Any, slot: int, shift: int) -> Any:
    return np.uint64((slot >> shift) & (samples.shape[1] - 1))


@inlined
def clear_sample(system: Any, station: Any, samples: Any, copy: int) -> Any:
    """If this slot is sampled, empty its row and return that; else return −1."""
    if next_sampled(station, station.slot, system.sample_shift) != station.slot:
        return -1
    row = sample_row(samples, station.slot, system.sample_shift)
    for column in range(samples.shape[2]):
        samples[copy, row, column] = 0
    return np.int64(row)


@inlined
def note_present(
    system: Any, classes: Any, station: Any, queues: Any, flows: Any, sample: Any
) -> None:
    for index in range(station.users):
        sample[flows[index].group] += 1
    for number in range(len(classes) if system.shared_channels else 0):
        sample[2 * system.groups + number] = queues[number].channel - classes[number].first_group
