"""numba kernels of the environment's step: encoding observations and decoding actions."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gym_flowsched._util.compiling import inlined, kernel, pasted, prefetch
from gym_flowsched.envs.views import ACTIONS, BASE_COLUMNS, FEATURES, Views, group_rows
from gym_flowsched.scenario import Scenario
from gym_flowsched.simulation import streams
from gym_flowsched.simulation.records import Model, World, record
from gym_flowsched.simulation.slot import advance, has_ended

_SCORES, _GROUP_SCORES, _GROUP = range(len(ACTIONS))
_BASE_WIDTH, _COMPLETION = len(BASE_COLUMNS), BASE_COLUMNS.index("completion")
UNUSABLE = -1
# A large batch's flows lie too far apart for the processor to foresee which it needs next.
_LOOK_AHEAD = 6
_BLOCK = 512

# Each feature's field is its first column, or 0 when it is not observed.
_SETTINGS = record(
    shows_users="?",
    needs_places="?",
    action="i4",
    width="i8",
    episode_slots="i8",
    **dict.fromkeys(FEATURES, "i8"),
)


class Layout(NamedTuple):
    """A `Views` for compiled code."""

    settings: NDArray[Any]
    group_rows: NDArray[np.float32]
    features: bool | None
    """None without features, so that their code is not compiled; see `Model.extras`."""


def build_layout(scenario: Scenario, views: Views, episode_slots: int = -1) -> Layout:
    settings = np.zeros(1, _SETTINGS)
    settings["shows_users"] = views.observation == "users"
    settings["needs_places"] = views.observation == "users" or views.action == "scores"
    settings["action"] = ACTIONS.index(views.action)
    settings["width"] = views.width(scenario)
    settings["episode_slots"] = episode_slots
    for name, where in views.columns(scenario).items():
        if name in FEATURES:
            settings[name] = where.start if isinstance(where, slice) else where
    return Layout(settings, group_rows(scenario, views), True if views.features else None)


@pasted
def observe(model: Model, world: World, layout: Layout, copy: Any, observation: Any) -> None:
    """Write a copy's flat observation. If the views use places, this sets each flow's `place`."""
    for entry in range(len(observation)):
        observation[entry] = 0
    _fill(model, world, layout, copy, observation)


@inlined
def _fill(model: Model, world: World, layout: Layout, copy: Any, observation: Any) -> None:
    """`observe` into zeros."""
    settings, users = layout.settings[0], world.stations[copy].users
    if settings.needs_places:
        _assign_places(model.classes, world.stations[copy], world.flows[copy], world.scratch[copy])
    if not settings.shows_users:
        for index in range(users):
            observation[world.flows[copy, index].seen] += np.float32(1)
        return
    for index in range(users):
        flow = world.flows[copy, index]
        start, group = flow.place * settings.width, flow.seen
        for column in range(_BASE_WIDTH):
            observation[start + column] = layout.group_rows[group, column]
    _write_own_rates(model, world, settings.width, copy, observation, model.extras)
    _write_features(model, world, layout, copy, observation, layout.features)


@inlined
def _write_own_rates(
    model: Model, world: World, width: int, copy: int, observation: Any, extras: bool | None
) -> None:
    if extras is None:
        return
    for index in range(world.stations[copy].users if model.system[0].shows_own_rates else 0):
        flow = world.flows[copy, index]
        if model.classes[model.groups[flow.group].user_class].runs:
            observation[flow.place * width + _COMPLETION] = world.tracks[copy, flow.seat].completion


@inlined
def _assign_places(classes: Any, station: Any, flows: Any, scratch: Any) -> None:
    """Best reading first, and shuffled within a reading so that the order tells nothing."""
    flow_at, next_place = scratch, scratch[len(flows) :]
    for group in range(len(next_place)):
        next_place[group] = 0
    for index in range(station.users):
        # For now, its position among those of its group.
        flows[index].place = next_place[flows[index].seen]
        next_place[flows[index].seen] += 1
    for user_class in classes:
        place = user_class.first_place
        for condition in range(user_class.conditions - 1, -1, -1):
            group = user_class.first_group + condition
            next_place[group], place = place, place + next_place[group]
    for index in range(station.users):
        flow = flows[index]
        first = next_place[flow.seen]
        last = first + flow.place
        place = first + streams.below(flow.key, streams.PLACE, station.slot, flow.place + 1)
        flow_at[last] = index
        displaced = flow_at[place]
        flow_at[last], flows[displaced].place = displaced, last
        flow_at[place], flow.place = index, place


@inlined
def _write_features(
    model: Model, world: World, layout: Layout, copy: int, observation: Any, features: bool | None
) -> None:
    if features is None:
        return
    settings, station, widest = (
        layout.settings[0],
        world.stations[copy],
        model.probabilities.shape[2],
    )
    for index in range(station.users):
        flow = world.flows[copy, index]
        group, row = model.groups[flow.seen], observation[flow.place * settings.width :]
        if settings.age:
            row[settings.age] = station.slot - flow.arrived_at
        if settings.attained:
            row[settings.attained] = flow.size - flow.remaining
        if settings.remaining:
            row[settings.remaining] = flow.remaining
        if settings.throughput:
            row[settings.throughput] = world.tracks[copy, flow.seat].throughput
        if settings.idle:
            row[settings.idle] = station.slot - 1 - flow.served_at
        if settings.belief and model.system[0].tracks_belief:
            for condition in range(widest):
                row[settings.belief + condition] = world.beliefs[copy, flow.seat, condition]
        elif settings.belief:
            row[settings.belief + flow.seen - group.first_group] = 1
        if settings.parameters:
            for column in range(_BASE_WIDTH, layout.group_rows.shape[1]):
                row[settings.parameters + column - _BASE_WIDTH] = layout.group_rows[
                    flow.seen, column
                ]
        if settings.history:
            for entry in range(widest**2):
                row[settings.history + entry] = world.history[copy, group.user_class, entry]


@pasted
def act(model: Model, world: World, layout: Layout, copy: int, action: Any) -> float:
    """Run a slot under the action that answers the copy's last observation. Returns the cost."""
    kind = layout.settings[0].action
    for index in range(world.stations[copy].users):
        flow = world.flows[copy, index]
        if kind == _GROUP:
            flow.score = 1.0 if flow.seen == action[0] else 0.0
        else:
            flow.score = action[flow.place if kind == _SCORES else flow.seen]
    return advance(model, world, copy)


@kernel
def observe_copies(model: Model, world: World, layout: Layout, chosen: Any, out: Any) -> None:
    for copy in range(np.uint32(len(chosen))):
        if chosen[copy]:
            observe(model, world, layout, np.uint32(copy), out[copy])


@kernel
def step_copies(
    model: Model,
    world: World,
    layout: Layout,
    turns: Any,
    actions: Any,
    observations: Any,
    rewards: Any,
    ends: Any,
    events: Any,
    first: int,
    last: int,
) -> int:
    """Step the copies `first` to `last − 1`, and return how many ended their episode.

    `ends` takes terminated and truncated as its rows, and `events` completed and blocked. If the
    actions are not `all_usable`, it changes nothing and returns `UNUSABLE`. A caller that steps
    only some copies checks that first.
    """
    if last - first == len(actions) and not all_usable(layout, actions):
        return UNUSABLE
    ended, entries = 0, observations[first:last].flat
    for entry in range(len(entries)):
        entries[entry] = 0
    for start in range(first, last, _BLOCK):
        _order_by_users(world.stations, turns, start, min(start + _BLOCK, last))
    for turn in range(np.uint32(first), np.uint32(last)):
        copy = turns[0, turn]
        station = world.stations[copy]
        if turn + _LOOK_AHEAD < last:
            later = turns[0, turn + _LOOK_AHEAD]
            prefetch(world.stations[later])
            prefetch(world.queues[later, 0])
            prefetch(world.queues[later, -1])
            for index in range(station.users):
                prefetch(world.flows[later, index])
            sooner = turns[0, turn + _LOOK_AHEAD // 2]
            _prefetch_runs(
                model.runs, world.stations, world.flows, world.tracks, sooner, model.extras
            )
        rewards[copy] = 0.0 - act(model, world, layout, copy, actions[copy])
        _fill(model, world, layout, copy, observations[copy])
        terminated = has_ended(model, world, copy)
        truncated = 0 < layout.settings[0].episode_slots <= station.slot
        ends[0, copy], ends[1, copy] = terminated, truncated
        events[0, copy], events[1, copy] = station.completed, station.blocked
        ended += terminated | truncated
    return ended


@inlined
def _prefetch_runs(
    runs: Any, stations: Any, flows: Any, tracks: Any, copy: int, extras: bool | None
) -> None:
    """Flows lie all over a long log, so load the runs that they begin in their next slot."""
    if extras is None:
        return
    for index in range(stations[copy].users if len(runs) else 0):
        track = tracks[copy, flows[copy, index].seat]
        is_due = track.run_ends <= stations[copy].slot + 1
        prefetch(runs[min(track.run + 1, len(runs) - 1) * is_due])


@inlined
def _order_by_users(stations: Any, turns: Any, start: int, end: int) -> None:
    """Sort a block's copies by their users into `turns[0]`, counting in `turns[1]`.

    Loops over users then have the same length from one copy to the next, which the processor
    predicts. Copies are independent, so their order changes nothing else.
    """
    last = min(end, start + 32) - 1
    for rank in range(start, last + 1):
        turns[1, rank] = 0
    for copy in range(start, end):
        turns[1, min(start + stations[copy].users, last)] += 1
    place = start
    for rank in range(start, last + 1):
        turns[1, rank], place = place, place + turns[1, rank]
    for copy in range(start, end):
        rank = min(start + stations[copy].users, last)
        turns[0, turns[1, rank]] = copy
        turns[1, rank] += 1


@kernel
def all_usable(layout: Layout, actions: Any) -> bool:
    """Whether every action is a group's number, or else no score is NaN."""
    faults, values = 0, actions.flat
    if layout.settings[0].action == _GROUP:
        for position in range(actions.size):
            action = values[position]
            faults += not (0 <= action < len(layout.group_rows) and action == int(action))
    else:
        for position in range(actions.size):
            faults += values[position] != values[position]
    return faults == 0


@kernel
def mask_groups(stations: Any, flows: Any, masks: Any) -> None:
    for copy in range(len(stations)):
        for group in range(masks.shape[1]):
            masks[copy, group] = stations[copy].users == 0
        for index in range(stations[copy].users):
            masks[copy, flows[copy, index].seen] = True
