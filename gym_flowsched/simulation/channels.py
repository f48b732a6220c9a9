"""How channels move (step 4 of a slot), and what the scheduler learns of them."""

from typing import Any

from gym_flowsched._util.compiling import inlined, kernel, pasted
from gym_flowsched.simulation import streams
from gym_flowsched.simulation.records import (
    DELAYED,
    EXPONENTIAL,
    MOVE,
    NOISY,
    PRESENT,
    READING,
    SERVED,
    WAS_SERVED,
    Model,
    World,
)

# Keeps a belief defined when a replayed trace does what the fitted chain rules out.
_LEAST_BELIEF = 1e-300


@inlined
def _draw_group(groups: Any, thresholds: Any, table: int, group: int, draw: int) -> int:
    """The next condition or the reading, as a group. Without branches, which would be random."""
    drawn = groups[group].first_group + (draw >= thresholds[table, group, 0])
    for condition in range(1, thresholds.shape[2] - 1):
        drawn += draw >= thresholds[table, group, condition]
    return drawn


@pasted
def _markov_step(groups: Any, thresholds: Any, flow: Any, slot: int) -> int:
    draw = streams.whole(flow.key, streams.CHANNEL, slot)
    return _draw_group(groups, thresholds, MOVE, flow.group, draw)


@inlined
def move_channels(groups: Any, thresholds: Any, station: Any, flows: Any) -> None:
    slot = station.slot
    for index in range(station.users):
        flow = flows[index]
        flow.group = flow.seen = _markov_step(groups, thresholds, flow, slot)


@kernel
def move_and_watch(model: Model, world: World, copy: int) -> None:
    """`move_channels` where more happens to a waiting user than a Markov step."""
    system, station = model.system[0], world.stations[copy]
    if system.shared_channels:
        for user_class in range(len(model.classes)):
            queue = world.queues[copy, user_class]
            key = streams.key_for(station.stream, streams.CHANNEL, user_class)
            draw = streams.whole(key, streams.CHANNEL, station.slot)
            queue.channel = _draw_group(model.groups, model.thresholds, MOVE, queue.channel, draw)
    for index in range(station.users):
        flow = world.flows[copy, index]
        before, served = flow.group, flow.served_at == station.slot
        user_class = model.groups[before].user_class
        track, received = world.tracks[copy, flow.seat], 0.0
        if served:
            received = track.work if model.classes[user_class].runs else model.groups[before].work
        track.throughput += (received - track.throughput) / system.throughput_slots
        if system.shared_channels:
            flow.group = world.queues[copy, user_class].channel
        elif model.classes[user_class].runs:
            _follow_trace(model, model.classes[user_class], flow, track, station.slot + 1)
        else:
            flow.group = _markov_step(model.groups, model.thresholds, flow, station.slot)
        if world.history.size:
            _record_transition(model, world, copy, before, flow.group)

        if served and system.sensing == SERVED:
            flow.seen = before
        if served and system.sensing == DELAYED:
            world.past[copy, flow.seat, station.slot % (system.delay + 1)] |= WAS_SERVED
        _read(model, world, copy, flow, station.slot + 1)
        if system.tracks_belief:
            _update_belief(model, world, copy, flow, served)


@inlined
def start_channel(model: Model, world: World, copy: int, flow: Any) -> None:
    """Set up a new flow's place in its trace, its first reading and its belief."""
    system, group = model.system[0], model.groups[flow.group]
    user_class = model.classes[group.user_class]
    if user_class.runs:
        _enter_trace(model, group, flow, world.tracks[copy, flow.seat])
    flow.seen = user_class.unread_group
    _read(model, world, copy, flow, flow.arrived_at)
    if system.tracks_belief:
        belief = world.beliefs[copy, flow.seat]
        _start_belief(model, belief, flow, system.sensing == DELAYED and system.delay == 0)
        if system.sensing == NOISY:
            _weigh_by_reading(model, belief, flow)


@inlined
def _enter_trace(model: Model, group: Any, flow: Any, track: Any) -> None:
    """Start at a uniformly random slot among those of the trace in the flow's condition."""
    last = group.first_entry + group.entries - 1
    offset = streams.below(flow.key, streams.OFFSET, 0, model.runs[last].entry_end)
    entry = model.runs[_entry_at(model.runs, group.first_entry, last, offset)]
    _begin_run(model.runs, entry.entry_run, track)
    track.run_ends = flow.arrived_at + entry.entry_end - offset


@inlined
def _entry_at(runs: Any, low: int, high: int, offset: int) -> int:
    """The first entry that ends after `offset`, by exponential search from where it should lie.

    A log's samples are about equally long, so this touches far less memory than bisection would.
    """
    middle, step = low + int(offset / runs[high].entry_end * (high - low + 1)), 1
    while low < high:
        middle = middle if low <= middle < high else (low + high) // 2
        if runs[middle].entry_end > offset:
            high, middle = middle, middle - step
        else:
            low, middle = middle + 1, middle + step
        step = min(2 * step, len(runs))
    return low


@inlined
def _follow_trace(model: Model, user_class: Any, flow: Any, track: Any, slot: int) -> None:
    if slot >= track.run_ends:
        is_last = track.run + 1 == user_class.first_run + user_class.runs
        run = user_class.first_run if is_last else track.run + 1
        _begin_run(model.runs, run, track)
        flow.group = model.runs[run].group
        track.run_ends += model.runs[run].slots


@inlined
def _begin_run(runs: Any, run: int, track: Any) -> None:
    track.run, track.work, track.completion = run, runs[run].work, runs[run].completion


@inlined
def _record_transition(model: Model, world: World, copy: int, before: int, after: int) -> None:
    group, widest = model.groups[before], model.probabilities.shape[2]
    queue, history = world.queues[copy, group.user_class], world.history[copy, group.user_class]
    window = len(history) - widest**2
    oldest = widest**2 + queue.transitions_seen % window
    if queue.transitions_seen >= window:
        history[history[oldest]] -= 1
    history[oldest] = (before - group.first_group) * widest + after - group.first_group
    history[history[oldest]] += 1
    queue.transitions_seen += 1


@inlined
def _read(model: Model, world: World, copy: int, flow: Any, slot: int) -> None:
    system, first = model.system[0], model.groups[flow.group].first_group
    if system.sensing == PRESENT:
        flow.seen = flow.group
    elif system.sensing == NOISY:
        draw = streams.whole(flow.key, streams.NOISE, slot)
        flow.seen = _draw_group(model.groups, model.thresholds, READING, flow.group, draw)
    elif system.sensing == DELAYED:
        past = world.past[copy, flow.seat]
        past[slot % len(past)] = flow.group - first
        if slot - system.delay >= flow.arrived_at:
            flow.seen = first + past[(slot - system.delay) % len(past)] % WAS_SERVED


@inlined
def _update_belief(model: Model, world: World, copy: int, flow: Any, served: bool) -> None:
    """Carry the belief into the next slot, once that slot's reading is taken."""
    system, slot = model.system[0], world.stations[copy].slot + 1
    belief, spare = world.beliefs[copy, flow.seat], world.beliefs[copy, -1]
    if system.sensing == DELAYED and slot - system.delay >= flow.arrived_at:
        past = world.past[copy, flow.seat]
        _start_belief(model, belief, flow, True)
        for since in range(slot - system.delay, slot):
            _predict(model, belief, spare, flow, past[since % len(past)] >= WAS_SERVED)
        return
    if served and system.sensing == SERVED:
        _start_belief(model, belief, flow, True)
    _predict(model, belief, spare, flow, served)
    if system.sensing == NOISY:
        _weigh_by_reading(model, belief, flow)


@inlined
def _start_belief(model: Model, belief: Any, flow: Any, trust_reading: bool) -> None:
    user_class = model.classes[model.groups[flow.group].user_class]
    for condition in range(len(belief)):
        group = user_class.first_group + condition
        if trust_reading or condition >= user_class.conditions:
            belief[condition] = 1.0 if group == flow.seen else 0.0
        else:
            belief[condition] = model.groups[group].prior


@inlined
def _predict(model: Model, belief: Any, spare: Any, flow: Any, served: bool) -> None:
    """One channel step. A served user who is still here is likelier to have had a bad channel."""
    user_class = model.classes[model.groups[flow.group].user_class]
    first, conditions = user_class.first_group, user_class.conditions
    for condition in range(conditions):
        spare[condition] = belief[condition]
        if served and user_class.size_law == EXPONENTIAL:
            spare[condition] *= 1 - model.groups[first + condition].completion
    for after in range(conditions):
        belief[after] = 0.0
        for before in range(conditions):
            belief[after] += spare[before] * model.probabilities[MOVE, first + before, after]
    _normalise(belief, conditions)


@inlined
def _weigh_by_reading(model: Model, belief: Any, flow: Any) -> None:
    user_class = model.classes[model.groups[flow.group].user_class]
    first = user_class.first_group
    for condition in range(user_class.conditions):
        likelihood = model.probabilities[READING, first + condition, flow.seen - first]
        belief[condition] = (belief[condition] + _LEAST_BELIEF) * likelihood
    _normalise(belief, user_class.conditions)


@inlined
def _normalise(belief: Any, conditions: int) -> None:
    total = 0.0
    for condition in range(conditions):
        total += belief[condition]
    for condition in range(conditions):
        belief[condition] = belief[condition] / total if total > 0 else 1 / conditions
