"""The simulator's step: one slot. Every environment and compiled run advances through it alone.

A flow's size is drawn once, in mean sizes, and service takes its condition's work from it. For
geometric sizes that is an exponential size and a work of −log(1 − μ), which completes with
probability μ and gives the flow the same size under every policy. In a replay at measured rates,
the work is that of the flow's present sample.
"""

from typing import Any

from gym_flowsched._util.compiling import inlined, pasted
from gym_flowsched.simulation.channels import move_and_watch, move_channels
from gym_flowsched.simulation.population import (
    admit_arrivals,
    count_overdue,
    delay_bin,
    remove_flow,
    speed_bin,
)
from gym_flowsched.simulation.records import Model, World
from gym_flowsched.simulation.samples import clear_sample, note_present
from gym_flowsched.simulation.selection import INDEX_MASK, pick_one, pick_several


@pasted
def advance(model: Model, world: World, copy: int) -> float:
    """Run one slot of a copy whose flows have their `score` set, and return its cost."""
    return _advance(model, world, copy, model.extras, world.samples)


@inlined
def _advance(model: Model, world: World, copy: int, extras: bool | None, samples: Any) -> float:
    system, station, flows = model.system[0], world.stations[copy], world.flows[copy]
    station.completed = station.blocked = 0
    cost, tracks, queues = station.holding_cost, world.tracks, world.queues[copy]
    first_done, last_done = station.users, -1
    row = -1
    if samples is not None and samples.size:
        row = clear_sample(system, station, samples, copy)
    if extras is not None and system.servers > 1:
        for position in range(pick_several(model, world, copy)):
            index = world.candidates[copy, position].ticket & INDEX_MASK
            cost -= _serve(model.groups, model.classes, queues, tracks, flows[index], copy, extras)
            _note_served(model.groups, flows[index], station.slot, samples, copy, row)
            if flows[index].remaining <= 0:
                first_done, last_done = min(first_done, index), max(last_done, index)
    elif station.users:
        index = pick_one(station, flows)
        cost -= _serve(model.groups, model.classes, queues, tracks, flows[index], copy, extras)
        _note_served(model.groups, flows[index], station.slot, samples, copy, row)
        if flows[index].remaining <= 0:
            first_done = last_done = index
    if samples is not None and row >= 0:
        note_present(system, model.classes, station, queues, flows, samples[copy, row])
    for index in range(last_done, first_done - 1, -1):
        if flows[index].remaining <= 0:
            user_class = model.groups[flows[index].group].user_class
            if world.delays.size:
                delay = station.slot + 1 - flows[index].arrived_at
                world.delays[copy, user_class, delay_bin(delay)] += 1
                size = flows[index].size * model.classes[user_class].size_unit
                world.delays[copy, user_class, speed_bin(size / delay)] += 1
            remove_flow(system, model.classes, station, queues, flows, index, user_class)
    if extras is not None and system.has_deadlines:
        count_overdue(model.classes, model.groups, station, queues, flows)
    if system.sampled_cost:
        cost = station.holding_cost

    if extras is not None and not system.plain_channels:
        move_and_watch(model, world, copy)
    else:
        move_channels(model.groups, model.thresholds, station, flows)
    station.slot += 1
    if station.next_arrival < station.slot:
        cost += admit_arrivals(model, world, copy)
    return cost


@inlined
def _serve(
    groups: Any, classes: Any, queues: Any, tracks: Any, flow: Any, copy: int, extras: bool | None
) -> float:
    """Serve a flow, and return the holding cost that this is expected to save."""
    group = groups[flow.group]
    work, saving = group.work, group.saving
    if extras is not None:
        if classes[group.user_class].runs:
            track = tracks[copy, flow.seat]
            work, saving = track.work, classes[group.user_class].holding_cost * track.completion
        queues[group.user_class].saved += saving
    flow.remaining -= work
    return saving


@inlined
def _note_served(groups: Any, flow: Any, slot: int, samples: Any, copy: int, row: int) -> None:
    flow.served_at = slot
    if samples is not None and row >= 0:
        samples[copy, row, len(groups) + flow.group] += 1


@pasted
def has_ended(model: Model, world: World, copy: int) -> bool:
    """Whether the copy is a batch that has emptied."""
    return model.system[0].batch and world.stations[copy].users == 0
