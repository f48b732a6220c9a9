"""The per-flow rules' one compiled function, from an observation to a score for each place."""

import math
from typing import Any

from gym_flowsched._util.compiling import inlined, kernel
from gym_flowsched.baselines.estimates import belief_index, estimate_indices
from gym_flowsched.baselines.flow_tables import Tables, Workspace
from gym_flowsched.baselines.names import FLOW_RULES, TIE_BREAKS
from gym_flowsched.baselines.ranking import rank_by_keys
from gym_flowsched.baselines.whittle import LIMIT_GAP, UNBOUNDED
from gym_flowsched.envs.kernels import Layout, act, observe
from gym_flowsched.simulation import streams
from gym_flowsched.simulation.records import Model, World
from gym_flowsched.simulation.slot import has_ended

(
    _PF,
    _MAXWEIGHT,
    _BEST_OR_FINISH,
    _SHORTEST_REMAINING,
    _GITTINS,
    _ROUND_ROBIN,
    _FCFS,
    _PI_STAR_BELIEF,
    _CMU_BELIEF,
    _PI_STAR_WINDOW,
    _PI_SS_WINDOW,
    _SB_WINDOW,
) = range(len(FLOW_RULES))
_RANDOM_USER, _RANDOM_CLASS, _BY_SHORTEST, _BY_OLDEST, _BY_GITTINS = range(len(TIE_BREAKS))

# Observations are float32, so an amount that is a whole number of slots may read just off it.
_ROUNDING = 1 + 2.0**-22


@kernel
def score_places(tables: Tables, space: Workspace, observation: Any, scores: Any) -> None:
    """Scores are ranks scaled into (−1, 1]; an empty place gets −1."""
    settings, users = tables.settings[0], 0
    for place in range(len(scores)):
        scores[place] = -1
    for number, user_class in enumerate(tables.classes):
        first = user_class.first_group
        for place in range(user_class.first_place, user_class.first_place + user_class.capacity):
            row = observation[place * settings.width :]
            if not row[0]:
                break
            if settings.rule >= _PI_STAR_WINDOW and place == user_class.first_place:
                estimate_indices(
                    space,
                    row[settings.column :],
                    tables.completion[first : first + user_class.conditions],
                    settings.discount,
                    settings.rule == _PI_STAR_WINDOW,
                    settings.rule == _SB_WINDOW,
                )
            _write_keys(tables, space, number, row, users)
            space.places[users] = place
            users += 1
    rank_by_keys(space.keys, users, space.order, space.ranks)
    for user in range(users):
        scores[space.places[user]] = 2 * (space.ranks[user] + 1) / users - 1


@inlined
def _write_keys(tables: Tables, space: Workspace, number: int, row: Any, user: int) -> None:
    """The rule's index, then the tie-break that its name asks for, then the usual one."""
    settings, user_class = tables.settings[0], tables.classes[number]
    rule, feature, condition = settings.rule, float(row[settings.column]), int(row[1])
    group = tables.groups[user_class.first_group + condition]
    index, asked, usual, left_tied = group.index, 0.0, group.usual, group.left_tied
    if rule == _PF:
        index = _ratio(group.work, feature)
    elif rule == _MAXWEIGHT:
        index, asked = feature * group.rate, feature
    elif rule == _BEST_OR_FINISH:
        left_tied = left_tied or feature <= group.work * _ROUNDING
        index = 1.0 if left_tied else 0.0
    elif rule == _SHORTEST_REMAINING:
        index = _ratio(group.work, feature)
    elif rule == _GITTINS:
        index = user_class.cost * _look_up(tables.knots, group, feature)
    elif _ROUND_ROBIN <= rule <= _FCFS:
        index = feature
    elif _PI_STAR_BELIEF <= rule <= _CMU_BELIEF:
        belief = row[settings.column : settings.column + user_class.conditions]
        usual = 0.0
        for each, chance in enumerate(belief):
            usual += user_class.cost * chance * tables.completion[user_class.first_group + each]
        index = usual
        if rule == _PI_STAR_BELIEF:
            index = user_class.cost * belief_index(tables.margins, user_class.first_group, belief)
            if index > UNBOUNDED * usual:
                index, usual = math.inf, index * LIMIT_GAP
    elif rule == _SB_WINDOW:
        index = space.estimates[condition]
    elif rule >= _PI_STAR_WINDOW:
        index = user_class.cost * space.estimates[condition] if user_class.cost else 0.0

    if settings.tie_break == _BY_SHORTEST:
        asked = _ratio(group.work, row[settings.tie_column])
    elif settings.tie_break == _BY_OLDEST:
        asked = row[settings.tie_column]
    elif settings.tie_break == _BY_GITTINS:
        asked = user_class.cost * _look_up(tables.knots, group, row[settings.tie_column])
    elif settings.tie_break >= _RANDOM_USER and left_tied:
        asked, usual = math.inf, space.class_draws[number] * (settings.tie_break == _RANDOM_CLASS)
    space.keys[0, user], space.keys[1, user], space.keys[2, user] = index, asked, usual


@inlined
def _ratio(work: float, amount: float) -> float:
    return work / amount if work else 0.0


@inlined
def _look_up(knots: Any, group: Any, attained: float) -> float:
    """The index at the group's last knot that is not past `attained`."""
    low, high = group.first_knot, group.last_knot
    while low < high:
        middle = (low + high + 1) // 2
        if knots[0, middle] <= attained * _ROUNDING:
            low = middle
        else:
            high = middle - 1
    return knots[1, low]


@kernel
def score_batch(
    tables: Tables, space: Workspace, class_draws: Any, observations: Any, scores: Any
) -> None:
    for copy in range(len(observations)):
        for number in range(class_draws.shape[1]):
            space.class_draws[number] = class_draws[copy, number]
        score_places(tables, space, observations[copy], scores[copy])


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
        cell = world.cells[copy]
        end = cell.slot + slots
        while cell.slot < end and not has_ended(model, world, copy):
            # With a server for everyone, stale places and scores do no harm.
            if cell.users > no_choice:
                if tables.settings[0].tie_break == _RANDOM_CLASS:
                    key = streams.key_for(cell.stream, streams.TIE, cell.slot)
                    for number in range(len(model.classes)):
                        space.class_draws[number] = streams.uniform(key, streams.TIE, number)
                observe(model, world, layout, copy, observation)
                score_places(tables, space, observation, scores)
            act(model, world, layout, copy, scores)
