"""Flows come and go: the start of an episode, arrivals (step 5), departures, and their tallies."""

import math
from typing import Any

from gym_flowsched._util.compiling import inlined, kernel
from gym_flowsched.scenario.options import SIZE_TOLERANCE
from gym_flowsched.simulation import streams
from gym_flowsched.simulation.channels import start_channel
from gym_flowsched.simulation.records import EXPONENTIAL, LOGNORMAL, PARETO, Model, World

NEVER = 2**62

EXACT_DELAYS = 256
BINS_PER_DOUBLING = 64
DELAY_BINS = EXACT_DELAYS + 32 * BINS_PER_DOUBLING
"""Delays up to `EXACT_DELAYS` have a bin each; longer ones share bins about 1% wide."""


@kernel
def start_episode(model: Model, world: World, copy: int, counts: Any) -> None:
    """Begin the copy's next episode, with `counts` users in each group."""
    cell = world.cells[copy]
    cell.stream = streams.subkey(cell.key, cell.episodes)
    cell.episodes += 1
    cell.slot = cell.users = 0
    cell.completed = cell.blocked = 0
    cell.holding_cost = 0.0
    for index in range(len(model.classes)):
        queue = world.queues[copy, index]
        queue.users = queue.drawn = queue.transitions_seen = 0
        queue.arrived = queue.blocked = queue.completed = queue.user_slots = 0
        queue.due = queue.discounted_cost = queue.speed_sum = queue.speed_squares = 0.0
        for entry in range(world.history.shape[2]):
            world.history[copy, index, entry] = 0
        queue.channel = model.classes[index].first_group
        share = streams.uniform(cell.stream, streams.OFFSET, index)
        while share >= model.groups[queue.channel].steady_cdf:
            queue.channel += 1
        if index < model.system[0].sources:
            _schedule_arrival(model, world, copy, index)
    _note_next_arrival(model, world, copy)
    for group in range(len(model.groups)):
        group_key = streams.key_for(cell.stream, streams.IDENTITY, group)
        for number in range(counts[group]):
            world.queues[copy, model.groups[group].user_class].channel = group
            _add_flow(model, world, copy, group, streams.subkey(group_key, number))


@inlined
def _arrival_key(world: World, copy: int, source: int) -> Any:
    source_key = streams.key_for(world.cells[copy].stream, streams.ARRIVAL, source)
    return streams.subkey(source_key, world.queues[copy, source].drawn)


@inlined
def _schedule_arrival(model: Model, world: World, copy: int, source: int) -> None:
    """Draw the wait for the source's next arrival: exponential, or geometric once rounded down."""
    cell, queue = world.cells[copy], world.queues[copy, source]
    chance = streams.uniform(_arrival_key(world, copy, source), streams.ARRIVAL, 0)
    wait = -math.log(chance) / model.classes[source].arrival_hazard
    if model.system[0].poisson:
        queue.due += wait
    else:
        queue.due = cell.slot + math.floor(min(wait, NEVER))


@kernel
def admit_arrivals(model: Model, world: World, copy: int) -> float:
    """Admit or block those who arrived before the present slot. Returns the blocking cost."""
    system, cell = model.system[0], world.cells[copy]
    cost = 0.0
    for source in range(system.sources):
        while world.queues[copy, source].due < cell.slot:
            key = _arrival_key(world, copy, source)
            group, share = (
                model.classes[source].first_group,
                streams.uniform(key, streams.ARRIVAL, 1),
            )
            while share >= model.groups[group].arrival_cdf:
                group += 1
            user_class = model.classes[model.groups[group].user_class]
            queue = world.queues[copy, model.groups[group].user_class]
            queue.arrived += 1
            if queue.users < user_class.capacity:
                _add_flow(
                    model, world, copy, queue.channel if system.shared_channels else group, key
                )
            else:
                queue.blocked += 1
                cell.blocked += 1
                cost += user_class.blocking_cost
                weight = (1 - system.discount) * _discounting(model, cell.slot - 1)
                queue.discounted_cost += weight * user_class.blocking_cost
            world.queues[copy, source].drawn += 1
            _schedule_arrival(model, world, copy, source)
    _note_next_arrival(model, world, copy)
    return cost


@inlined
def _note_next_arrival(model: Model, world: World, copy: int) -> None:
    soonest = float(NEVER)
    for source in range(model.system[0].sources):
        soonest = min(soonest, world.queues[copy, source].due)
    world.cells[copy].next_arrival = int(soonest)


@inlined
def _add_flow(model: Model, world: World, copy: int, group: int, key: Any) -> None:
    cell, user_class = world.cells[copy], model.groups[group].user_class
    flow = world.flows[copy, cell.users]
    flow.key = key
    flow.group = group
    flow.arrived_at = cell.slot
    flow.served_at = cell.slot - 1
    flow.size = flow.remaining = _draw_size(model, model.classes[user_class], key)
    world.tracks[copy, flow.seat].throughput = 0.0
    start_channel(model, world, copy, flow)
    _count(model, world, copy, user_class, 1, cell.slot)


@inlined
def _draw_size(model: Model, user_class: Any, key: Any) -> float:
    chance, parameter = streams.uniform(key, streams.SIZE, 0), user_class.size_parameter
    if user_class.size_law == EXPONENTIAL:
        return -math.log(chance)
    if user_class.size_law == PARETO:
        return (parameter - 1) / parameter * chance ** (-1 / parameter)
    if user_class.size_law == LOGNORMAL:
        angle = 2 * math.pi * streams.uniform(key, streams.SIZE, 1)
        normal = math.sqrt(-2 * math.log(chance)) * math.cos(angle)
        return math.exp(parameter * normal - parameter**2 / 2)
    size = model.sizes[
        user_class.first_size + streams.below(key, streams.SIZE, 0, user_class.sizes)
    ]
    return max(size - SIZE_TOLERANCE, size / 2)


@inlined
def remove_flow(model: Model, world: World, copy: int, index: int) -> None:
    """A flow completes in the present slot. The last record takes the place of its own."""
    cell, flows = world.cells[copy], world.flows[copy]
    flow = flows[index]
    user_class = model.groups[flow.group].user_class
    queue = world.queues[copy, user_class]
    delay = cell.slot + 1 - flow.arrived_at
    cell.completed += 1
    queue.completed += 1
    queue.speed_sum += flow.size / delay
    queue.speed_squares += (flow.size / delay) ** 2
    if world.delays.size:
        world.delays[copy, user_class, _delay_bin(delay)] += 1
    _count(model, world, copy, user_class, -1, cell.slot + 1)
    seat = flow.seat
    flows[index] = flows[cell.users]
    flows[cell.users].seat = seat


@inlined
def _count(model: Model, world: World, copy: int, user_class: int, change: int, slot: int) -> None:
    """A class gains or loses a user from `slot` on. It pays for holding from the present slot."""
    cell, queue = world.cells[copy], world.queues[copy, user_class]
    cell.users += change
    queue.users += change
    queue.user_slots -= change * slot
    cost = model.classes[user_class].holding_cost
    queue.discounted_cost += change * cost * _discounting(model, cell.slot)
    # Summed afresh, since a running total would drift.
    holding_cost = 0.0
    for index in range(len(model.classes)):
        holding_cost += world.queues[copy, index].users * model.classes[index].holding_cost
    cell.holding_cost = holding_cost


@inlined
def _discounting(model: Model, slot: int) -> float:
    discount = model.system[0].discount
    return 1.0 if discount == 1 else discount ** float(slot)


@inlined
def _delay_bin(delay: int) -> int:
    if delay <= EXACT_DELAYS:
        return delay
    doublings = math.log2(delay / EXACT_DELAYS)
    return min(EXACT_DELAYS + math.ceil(doublings * BINS_PER_DOUBLING), DELAY_BINS - 1)
