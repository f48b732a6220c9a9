"""A policy's answers to all the states of a small scenario, for simulating it in compiled code."""

import math
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from gym_flowsched._util.compiling import kernel
from gym_flowsched.envs.kernels import Layout, act, build_layout, observe
from gym_flowsched.envs.policies import Actor
from gym_flowsched.scenario import Scenario
from gym_flowsched.simulation.records import Model, World
from gym_flowsched.simulation.slot import has_ended

_MAX_ENTRIES = 2_000_000
_STATES_PER_CALL = 4096


def fits_table(scenario: Scenario, policy: Any) -> bool:
    views = Actor(scenario, policy).views
    rows = math.prod((scenario.per_group("capacity") + 1).tolist())
    width = math.prod(views.action_space(scenario).shape or ())
    return rows * width <= _MAX_ENTRIES and not (views.features or hasattr(policy, "mixture"))


def with_runner(scenario: Scenario, policy: Any) -> Any:
    """A policy that acts the same and has a compiled `runner`, where one can be had."""
    if hasattr(policy, "runner") or not fits_table(scenario, policy):
        return policy
    actor = Actor(scenario, policy)
    views, limits = actor.views, (scenario.per_group("capacity") + 1).tolist()
    width = math.prod(views.action_space(scenario).shape or ())
    # A group's count is one digit of the row's number. Rows past a capacity are never read.
    counts = np.stack(np.unravel_index(np.arange(math.prod(limits)), limits), axis=1)
    totals = np.add.reduceat(counts, scenario.first_group, axis=1)
    rows = np.flatnonzero((totals <= scenario.per_class("capacity")).all(axis=1))
    table = np.zeros((len(counts), width))
    for chunk in np.array_split(rows, math.ceil(len(rows) / _STATES_PER_CALL)):
        table[chunk] = actor(views.observe(scenario, counts[chunk])).reshape(-1, width)
    if actor.state is not None:
        return policy
    digits = np.array([math.prod(limits[group + 1 :]) for group in range(len(limits))], np.int64)
    run = partial(_run_table, table, digits, build_layout(scenario, views))
    size = views.observation_size(scenario)
    return SimpleNamespace(
        predict=policy.predict,
        views=views,
        runner=lambda *arguments: run(np.empty(size, np.float32), *arguments),
    )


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
        cell = world.cells[copy]
        end = cell.slot + slots
        while cell.slot < end and not has_ended(model, world, copy):
            row = 0
            for index in range(cell.users):
                row += digits[world.flows[copy, index].seen]
            observe(model, world, layout, copy, observation)  # which gives users their places
            act(model, world, layout, copy, table[row])
