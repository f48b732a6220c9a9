"""The leaderboard's learners: their tasks, settings, seeds and budgets.

Settings that are no defaults were chosen on `benchmarks/tuning_scenarios.json`.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from gym_flowsched.agents.qwi import ROUNDS_PER_ADVANCE
from gym_flowsched.agents.registry import settings_for
from gym_flowsched.scenario import Scenario, draw_mixed
from gym_flowsched.studies.benchmark.suite2 import SECOND_SUITE, MixedTask
from gym_flowsched.studies.sweep import Cell, plan_cells
from gym_flowsched.studies.sweep.grid import TRAINING_PREFIX
from gym_flowsched.values.bases import smooth

BUDGET = "medium"


class Learning(NamedTuple):
    algo: str
    tasks: tuple[str, ...]
    settings: Callable[[Scenario], dict[str, Any]] = lambda _: {}
    """With the same keys for every task."""
    budget: str = BUDGET


def _model_free(scenario: Scenario) -> dict[str, Any]:
    return {"mixed": scenario.name == "mixed"}


def _ppo(scenario: Scenario) -> dict[str, Any]:
    """Its update takes the whole rollout, since steps count here and time does not."""
    return {"choices": 32_768}


def _ppo_without_belief(scenario: Scenario) -> dict[str, Any]:
    """The belief needs the model, so it gets the features of `model-free-ppo` instead."""
    features = settings_for("model-free-ppo", scenario, {}).model_dump()["features"]
    return _ppo(scenario) | {"features": list(features)}


def _qwi(scenario: Scenario) -> dict[str, Any]:
    """The whole updates that fit in the budget."""
    per_update = 2 * scenario.groups * ROUNDS_PER_ADVANCE
    return {"steps": SECOND_SUITE.budgets[BUDGET] // per_update * per_update}


def _value_index(scenario: Scenario) -> dict[str, Any]:
    """A small system's rounds are long, and fewer copies leave it more of them."""
    # It plays 65 slots for each 64 that it learns from.
    steps = SECOND_SUITE.budgets[BUDGET] * 63 // 64
    return {"steps": steps, "copies": 32 if smooth.suits(scenario) else 128}


def _tuned_with_advantage(scenario: Scenario) -> dict[str, Any]:
    update = {"batch_size": 1024, "epochs": 4, "learning_rate": 3e-3}
    return {"reward": "advantage", "gamma": 0.9, "envs": 256, "rollout_steps": 32, **update}


_EXACT, _VISIBLE, _SINGLE, _ALL = SECOND_SUITE.groups.values()

LEARNERS = {
    "model-free-ppo": Learning("model-free-ppo", _ALL, _model_free),
    "model-free-ppo+large": Learning("model-free-ppo", _ALL, _model_free, "large"),
    "stock-ppo": Learning("stock-ppo", _SINGLE),
    "certainty-equivalent": Learning(
        "certainty-equivalent", _VISIBLE, lambda _: {"copies": 32, "replan_slots": 1024}
    ),
    "ppo": Learning("ppo", _SINGLE, _ppo_without_belief),
    "qwi": Learning("qwi", _VISIBLE, _qwi),
    "value-index": Learning("value-index", _VISIBLE, _value_index),
    # On a larger task its reward is fitted, to more simulated slots than the budget allows.
    "stock-ppo+advantage": Learning("stock-ppo", _EXACT, _tuned_with_advantage),
    "ppo+belief": Learning("ppo", ("stale-readings", "probing"), _ppo),
}

# The benchmark judges each agent afresh, so the simulations of its own run can be short.
_OPTIONS = {"method": "auto", "discount": 1.0, "slots": 6400}
_CHECKPOINTS = {"keep_last": True, "check_slots": 1024}


def training_cells(label: str, tasks: Iterable[str]) -> list[Cell]:
    """With the protocol's seeds: five on a task with an optimum, and three on any other."""
    learning, suite, cells = LEARNERS[label], SECOND_SUITE, []
    for task in (suite.tasks[name] for name in tasks if name in learning.tasks):
        is_mixed = isinstance(task, MixedTask)
        # Not the task's own scenario, which is held out.
        scenario = draw_mixed(np.random.default_rng(0)) if is_mixed else task.scenario
        steps = suite.budgets[learning.budget]
        settings = {"steps": steps, **_CHECKPOINTS, **learning.settings(scenario)}
        axes = {TRAINING_PREFIX + name: [value] for name, value in settings.items()}
        has_optimum = is_mixed or task.name in _EXACT
        seeds = range(suite.fewest_seeds if has_optimum else suite.fewest_simulated_seeds)
        cells += plan_cells(scenario, axes, (), [learning.algo], seeds, _OPTIONS)
    return cells
