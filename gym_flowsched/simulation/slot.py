"""One slot. Every environment and every compiled run advances through this function alone.

A flow's size is drawn once, in mean sizes, and service takes its condition's work from it. For
geometric sizes that is an exponential size and a work of −log(1 − μ), which completes with
probability μ and gives the flow the same size under every policy.
"""

from typing import Any

from gym_flowsched._util.compiling import inlined
from gym_flowsched.simulation.channels import move_channels
from gym_flowsched.simulation.population import admit_arrivals, remove_flow
from gym_flowsched.simulation.records import Model, World
from gym_flowsched.simulation.samples import take_sample
from gym_flowsched.simulation.selection import INDEX_MASK, pick_one, pick_several


@inlined
def advance(model: Model, world: World, copy: int) -> float:
    """Run one slot of a copy whose flows have their `score` set, and return its cost."""
    system, cell, flows = model.system[0], world.cells[copy], world.flows[copy]
    cell.completed = cell.blocked = 0
    cost = cell.holding_cost
    first_done, last_done = cell.users, -1
    if system.servers > 1:
        for position in range(pick_several(model, world, copy)):
            index = world.candidates[copy, position].ticket & INDEX_MASK
            cost -= _serve(model, flows[index], cell.slot)
            if flows[index].remaining <= 0:
                first_done, last_done = min(first_done, index), max(last_done, index)
    elif cell.users:
        index = pick_one(world, copy)
        cost -= _serve(model, flows[index], cell.slot)
        if flows[index].remaining <= 0:
            first_done = last_done = index
    if world.samples.size:
        take_sample(model, world, copy)
    for index in range(last_done, first_done - 1, -1):
        if flows[index].remaining <= 0:
            remove_flow(model, world, copy, index)
    if system.sampled_cost:
        cost = cell.holding_cost

    move_channels(model, world, copy)
    cell.slot += 1
    if cell.next_arrival < cell.slot:
        cost += admit_arrivals(model, world, copy)
    return cost


@inlined
def _serve(model: Model, flow: Any, slot: int) -> float:
    """Serve a flow, and return the holding cost that this is expected to save."""
    group = model.groups[flow.group]
    flow.remaining -= group.work
    flow.served_at = slot
    return group.saving


@inlined
def has_ended(model: Model, world: World, copy: int) -> bool:
    """Whether the copy is a batch that has emptied."""
    return model.system[0].batch and world.cells[copy].users == 0
