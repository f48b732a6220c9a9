"""Flows come and go: the start of an episode, arrivals (step 5), departures, and their tallies."""

import math
from typing import Any

import numpy as np

from gym_flowsched._util.compiling import inlined, pasted
from gym_flowsched.scenario.options import SIZE_TOLERANCE
from gym_flowsched.simulation import streams
from gym_flowsched.simulation.channels import start_channel
from gym_flowsched.simulation.records import EXPONENTIAL, LOGNORMAL, PARETO, Model, World

NEVER = 2**62
# Plain numbers would each get a compiled version of `_count`.
_JOINS, _LEAVES = np.int64(1), np.int64(-1)

EXACT_DELAYS = 256
BINS_PER_DOUBLING = 64
DELAY_BINS = EXACT_DELAYS + 32 * BINS_PER_DOUBLING
"""Delays up to `EXACT_DELAYS` have a bin each; longer ones share bins about 1% wide."""
LOWEST_LOG_SPEED = -42
SPEED_BINS = 48 * BINS_PER_DOUBLING
"""A flow's speed is its size / delay. These bins go from 2 ** `LOWEST_LOG_SPEED` upwards."""


@pasted
def start_episode(model: Model, world: World, copy: Any, counts: Any) -> None:
    """Begin the copy's next episode, with `counts` users in each group."""
    system, station, queues = model.system[0], world.stations[copy], world.queues[copy]
    station.stream = streams.subkey(station.key, station.episodes)
    station.episodes += 1
    station.slot = station.users = 0
    station.completed = station.blocked = 0
    station.holding_cost = 0.0
    for index in range(len(model.classes)):
        queue = queues[index]
        queue.users = queue.drawn = queue.transitions_seen = 0
        queue.arrived = queue.blocked = queue.completed = queue.user_slots = queue.overdue = 0
        queue.due = queue.discounted_cost = queue.speed_sum = queue.speed_squares = 0.0
        _clear_history(world.history, copy, index)
        queue.channel = model.classes[index].first_group
        share = streams.uniform(station.stream, streams.OFFSET, index)
        while share >= model.groups[queue.channel].steady_cdf:
            queue.channel += 1
        if index < system.sources:
            _schedule_arrival(system, model.classes[index], station, queue, index)
    _note_next_arrival(system, station, queues)
    for group in range(len(model.groups)):
        group_key = streams.key_for(station.stream, streams.IDENTITY, group)
        for number in range(counts[group]):
            queues[model.groups[group].user_class].channel = group
            _add_flow(model, world, copy, group, streams.subkey(group_key, number), model.extras)


@inlined
def _clear_history(history: Any, copy: int, user_class: int) -> None:
    if history is not None:
        for entry in range(history.shape[2]):
            history[copy, user_class, entry] = 0


@inlined
def _arrival_key(station: Any, queue: Any, source: int) -> Any:
    return streams.subkey(streams.key_for(station.stream, streams.ARRIVAL, source), queue.drawn)


@inlined
def _schedule_arrival(system: Any, user_class: Any, station: Any, queue: Any, source: int) -> None:
    """Draw the wait for the source's next arrival: exponential, or geometric once rounded down."""
    probability = streams.uniform(_arrival_key(station, queue, source), streams.ARRIVAL, 0)
    wait = -math.log(probability) / user_class.arrival_hazard
    if system.poisson:
        queue.due += wait
    else:
        queue.due = station.slot + math.floor(min(wait, NEVER))


@pasted
def admit_arrivals(model: Model, world: World, copy: int) -> float:
    """Admit or block those who arrived before the present slot. Returns the blocking cost."""
    system, station, queues = model.system[0], world.stations[copy], world.queues[copy]
    cost = 0.0
    for source in range(system.sources):
        while queues[source].due < station.slot:
            key = _arrival_key(station, queues[source], source)
            group = model.classes[source].first_group
            share = streams.uniform(key, streams.ARRIVAL, 1)
            while share >= model.groups[group].arrival_cdf:
                group += 1
            user_class = model.classes[model.groups[group].user_class]
            queue = queues[model.groups[group].user_class]
            queue.arrived += 1
            if queue.users < user_class.capacity:
                joined = queue.channel if system.shared_channels else group
                _add_flow(model, world, copy, joined, key, model.extras)
            else:
                queue.blocked += 1
                station.blocked += 1
                cost += user_class.blocking_cost
                weight = (1 - system.discount) * _discounting(system, station.slot - 1)
                queue.discounted_cost += weight * user_class.blocking_cost
            queues[source].drawn += 1
            _schedule_arrival(system, model.classes[source], station, queues[source], source)
    _note_next_arrival(system, station, queues)
    return cost


@inlined
def _note_next_arrival(system: Any, station: Any, queues: Any) -> None:
    soonest = np.float64(NEVER)
    for source in range(system.sources):
        soonest = min(soonest, queues[source].due)
    station.next_arrival = np.int64(soonest)


@inlined
def _add_flow(
    model: Model, world: World, copy: int, group: int, key: Any, extras: bool | None
) -> None:
    station, user_class = world.stations[copy], model.groups[group].user_class
    flow = world.flows[copy, station.users]
    flow.key = key
    flow.group = group
    flow.arrived_at = station.slot
    flow.served_at = station.slot - 1
    if extras is None:
        flow.size = flow.remaining = -math.log(streams.uniform(key, streams.SIZE, 0))
        flow.seen = group
    else:
        flow.size = flow.remaining = _draw_size(model, model.classes[user_class], key)
        world.tracks[copy, flow.seat].throughput = 0.0
        start_channel(model, world, copy, flow)
    _count(model.system[0], model.classes, station, world.queues[copy], user_class, _JOINS)


@inlined
def _draw_size(model: Model, user_class: Any, key: Any) -> float:
    probability, parameter = streams.uniform(key, streams.SIZE, 0), user_class.size_parameter
    if user_class.size_law == EXPONENTIAL:
        return -math.log(probability)
    if user_class.size_law == PARETO:
        return (parameter - 1) / parameter * probability ** (-1 / parameter)
    if user_class.size_law == LOGNORMAL:
        angle = 2 * math.pi * streams.uniform(key, streams.SIZE, 1)
        normal = math.sqrt(-2 * math.log(probability)) * math.cos(angle)
        return math.exp(parameter * normal - parameter**2 / 2)
    size = model.sizes[
        user_class.first_size + streams.below(key, streams.SIZE, 0, user_class.sizes)
    ]
    return max(size - SIZE_TOLERANCE, size / 2)


@inlined
def remove_flow(
    system: Any, classes: Any, station: Any, queues: Any, flows: Any, index: int, user_class: int
) -> None:
    """A flow completes in the present slot. The last record takes the place of its own."""
    flow, queue = flows[index], queues[user_class]
    speed = flow.size / (station.slot + 1 - flow.arrived_at)
    station.completed += 1
    queue.completed += 1
    queue.speed_sum += speed
    queue.speed_squares += speed * speed
    _count(system, classes, station, queues, user_class, _LEAVES)
    seat = flow.seat
    flows[index] = flows[station.users]
    flows[station.users].seat = seat


@inlined
def _count(
    system: Any, classes: Any, station: Any, queues: Any, user_class: int, change: Any
) -> None:
    """A user joins for the present slot, or leaves after it. Its cost changes from this slot on."""
    queue = queues[user_class]
    station.users += change
    queue.users += change
    queue.user_slots -= change * (station.slot + (change < 0))
    cost = classes[user_class].holding_cost
    queue.discounted_cost += change * cost * _discounting(system, station.slot)
    # Summed afresh, since a running total would drift.
    holding_cost = 0.0
    for index in range(len(classes)):
        holding_cost += queues[index].users * classes[index].holding_cost
    station.holding_cost = holding_cost


@inlined
def _discounting(system: Any, slot: int) -> float:
    return 1.0 if system.discount == 1 else system.discount ** np.float64(slot)


@inlined
def delay_bin(delay: int) -> int:
    if delay <= EXACT_DELAYS:
        return delay
    doublings = math.log2(delay / EXACT_DELAYS)
    return min(EXACT_DELAYS + math.ceil(doublings * BINS_PER_DOUBLING), DELAY_BINS - 1)


@inlined
def speed_bin(speed: float) -> int:
    doublings = math.log2(speed) - LOWEST_LOG_SPEED
    return DELAY_BINS + int(min(max(doublings * BINS_PER_DOUBLING, 0), SPEED_BINS - 1))


@inlined
def count_overdue(classes: Any, groups: Any, station: Any, queues: Any, flows: Any) -> None:
    """After a slot's departures, count the flows for which it was the last one on time."""
    for index in range(station.users):
        user_class = groups[flows[index].group].user_class
        delay = station.slot + 1 - flows[index].arrived_at
        queues[user_class].overdue += delay == classes[user_class].deadline
