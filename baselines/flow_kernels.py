"""The numba kernel of the per-flow rules: from an observation to each user's priority score."""

import math
from typing import Any

from gym_flowsched._util.compiling import inlined, kernel
from gym_flowsched.baselines.flow_keys import Given, apply_rule, apply_tie_break
from gym_flowsched.baselines.flow_tables import Tables, Workspace
from gym_flowsched.envs.kernels import Layout, act, observe
from gym_flowsched.indices.ranking import TIE_TOLERANCE, rank_by_keys
from gym_flowsched.simulation import streams
from gym_flowsched.simulation.records import Model, World
from gym_flowsched.simulation.slot import has_ended

_BELOW_ONE = 1 - 2.0**-24
"""The highest μ under 1 that an observation can show."""


@kernel
def score_places(
    tables: Tables, space: Workspace, observation: Any, scores: Any, servers: int
) -> None:
    """Scores are ranks scaled into (−1, 1]; an empty place gets −1.

    If `servers` is 1, so do the users who cannot come first, which spares sorting a long queue.
    """
    settings, users = tables.settings[0], 0
    for place in range(len(scores)):
        scores[place] = -1
    for number, user_class in enumerate(tables.classes):
        for place in range(user_class.first_place, user_class.first_place + user_class.capacity):
            row = observation[place * settings.width :]
            if not row[0]:
                break
            _write_keys(tables, space, number, row, place == user_class.first_place, users)
            space.places[users] = place
            users += 1
    if servers == 1:
        users = _keep_contenders(space, users)
    rank_by_keys(space.keys, users, space.order, space.ranks)
    for user in range(users):
        scores[space.places[user]] = 2 * (space.ranks[user] + 1) / users - 1


@inlined
def _keep_contenders(space: Workspace, users: int) -> int:
    """Move to the front those whom a chain of ties could join to the highest index."""
    highest, kept = 0.0, 0
    for user in range(users):
        highest = max(highest, space.keys[0, user])
    for user in range(users):
        if not space.keys[0, user] * (1 + 2 * users * TIE_TOLERANCE) < highest:
            for key in range(len(space.keys)):
                space.keys[key, kept] = space.keys[key, user]
            space.places[kept] = space.places[user]
            kept += 1
    return kept


@inlined
def _write_keys(
    tables: Tables, space: Workspace, number: int, row: Any, is_first: bool, user: int
) -> None:
    settings, user_class, keys = tables.settings[0], tables.classes[number], space.user_keys[0]
    first, condition = user_class.first_group, int(row[1])
    group = tables.groups[first + condition]
    keys.index, keys.asked = group.index, 0.0
    keys.usual, keys.left_tied = group.usual, group.left_tied
    completion = tables.completion[first : first + user_class.conditions]
    own, work, rate = float(row[2]), group.work, group.rate
    if user_class.work_per_hazard:
        hazard = -math.log1p(-min(max(own, 0.0), _BELOW_ONE))
        work, rate = hazard * user_class.work_per_hazard, hazard * user_class.rate_per_hazard
    draw = space.class_draws[number]
    of_user = (condition, own, work, rate, group, user_class, is_first, draw, completion)
    shared = (settings.discount, tables.margins, tables.knots, tables.beliefs, space.estimator)
    apply_rule(settings.rule, Given(row[settings.column :], *of_user, *shared), keys)
    apply_tie_break(settings.tie_break, Given(row[settings.tie_column :], *of_user, *shared), keys)
    space.keys[0, user], space.keys[1, user] = keys.index, keys.asked
    space.keys[2, user] = keys.usual


@kernel
def score_batch(
    tables: Tables, space: Workspace, class_draws: Any, observations: Any, scores: Any
) -> None:
    for copy in range(len(observations)):
        for number in range(class_draws.shape[1]):
            space.class_draws[number] = class_draws[copy, number]
        score_places(tables, space, observations[copy], scores[copy], scores.shape[1])


@kernel
def run_copies(
    tables: Tables,
    space: Workspace,
    layout: Layout,
    observation: Any,
    scores: Any,
    model: Model,
    world: World,
    first: int,
    last: int,
    slots: int,
) -> None:
    system = model.system[0]
    no_choice = 1 if system.one_per_class else system.servers
    for copy in range(first, last):
        station = world.stations[copy]
        end = station.slot + slots
        while station.slot < end and not has_ended(model, world, copy):
            # With a server for everyone, stale places and scores do no harm.
            if station.users > no_choice:
                if tables.settings[0].draws_classes:
                    key = streams.key_for(station.stream, streams.TIE, station.slot)
                    for number in range(len(model.classes)):
                        space.class_draws[number] = streams.uniform(key, streams.TIE, number)
                observe(model, world, layout, copy, observation)
                score_places(tables, space, observation, scores, system.servers)
            act(model, world, layout, copy, scores)
