"""A policy as a lookup table over a small scenario's states, to simulate it in compiled code."""

import math
from functools import partial
from typing import Any

import numpy as np

from gym_flowsched._util.compiling import kernel
from gym_flowsched.envs.kernels import Layout, act, build_layout, observe
from gym_flowsched.policies import Actor, NoExactCostError, as_actor
from gym_flowsched.scenario import Scenario
from gym_flowsched.simulation.records import Model, World
from gym_flowsched.simulation.runs import check_fits
from gym_flowsched.simulation.slot import has_ended

_MAX_ENTRIES = 2_000_000
_STATES_PER_CALL = 4096


def fits_table(scenario: Scenario, policy: Any) -> bool:
    """Whether the policy is a fixed function of the counts, and the table is small."""
    actor = as_actor(scenario, policy)
    if scenario.shows_own_rates and actor.views.observation == "users":
        return False
    rows = math.prod((scenario.per_group("capacity") + 1).tolist())
    width = math.prod(actor.views.action_space(scenario).shape or ())
    return rows * width <= _MAX_ENTRIES and not (actor.is_mixture or actor.findings.obstacle)


def with_runner(scenario: Scenario, policy: Any) -> Any:
    """A policy that acts the same and has a compiled `runner`, where one can be had."""
    actor = as_actor(scenario, policy)
    if actor.runner or not fits_table(scenario, actor):
        return policy
    try:
        return _Tabulated(actor)
    except NoExactCostError:
        return actor


class _Tabulated:
    def __init__(self, actor: Actor) -> None:
        scenario, views = self.scenario, self.views = actor.scenario, actor.views
        self._actor, limits = actor, (scenario.per_group("capacity") + 1).tolist()
        width = math.prod(views.action_space(scenario).shape or ())
        # A group's count is one digit of the row's number. Rows past a capacity are never read.
        counts = np.stack(np.unravel_index(np.arange(math.prod(limits)), limits), axis=1)
        totals = np.add.reduceat(counts, scenario.first_group, axis=1)
        rows = np.flatnonzero((totals <= scenario.per_class("capacity")).all(axis=1))
        table = np.zeros((len(counts), width))
        for chunk in np.array_split(rows, math.ceil(len(rows) / _STATES_PER_CALL)):
            ((_, actions),) = actor.certain_mixture(views.observe(scenario, counts[chunk]))
            table[chunk] = actions.reshape(-1, width)
        digits = np.array([math.prod(limits[g + 1 :]) for g in range(len(limits))], np.int64)
        self._run = partial(_run_table, table, digits, build_layout(scenario, views))

    def predict(self, observation: Any, **_: Any) -> tuple[Any, None]:
        actions, _state = self._actor.act(np.atleast_2d(observation), None, False)
        return (actions if np.ndim(observation) > 1 else actions[0]), None

    def runner(self, model: Model, *arguments: Any) -> None:
        own = {field: self.scenario.per_class(field) for field in ("conditions", "capacity")}
        check_fits(model, "this agent", **own)
        observation = np.empty(self.views.observation_size(self.scenario), np.float32)
        self._run(observation, model, *arguments)


@kernel
def _run_table(
    table: Any,
    digits: Any,
    layout: Layout,
    observation: Any,
    model: Model,
    world: World,
    first: int,
    last: int,
    slots: int,
) -> None:
    for copy in range(first, last):
        station = world.stations[copy]
        end = station.slot + slots
        while station.slot < end and not has_ended(model, world, copy):
            row = 0
            for index in range(station.users):
                row += digits[world.flows[copy, index].seen]
            observe(model, world, layout, copy, observation)  # which gives users their places
            act(model, world, layout, copy, table[row])
