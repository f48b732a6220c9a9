"""Scenarios and helpers that several test modules use."""

import json
import sys
from pathlib import Path

import gymnasium
import numpy as np
from click.testing import CliRunner

from gym_flowsched import load_scenario
from gym_flowsched.cli.program import program

ROOT = Path(__file__).parent.parent
REFERENCE_CASES = json.loads((ROOT / "tests" / "reference_costs.json").read_text())
"""Exact costs from a separate solver."""

START_METHOD = "fork" if sys.platform == "linux" else "spawn"
"""For worker processes. Forking is far quicker, but Windows lacks it and on macOS it is unsafe."""

ENV_IDS = [env_id for env_id in gymnasium.registry if env_id.startswith("FlowSched")]
VIEW_KINDS = [
    {"observation": observation, "action": action}
    for observation in ("users", "counts")
    for action in ("scores", "group_scores", "group")
]


def rows_of(env, observations):
    """The columns of "users" observations by name, each by [..., place]."""
    rows = observations.reshape(*observations.shape[:-1], env.scenario.places, -1)
    return {name: rows[..., where] for name, where in env.views.columns(env.scenario).items()}


def random_scenario(seed, classes=2, conditions=2, capacity=3, **changes):
    """A small scenario that mixes quickly, with blocking costs and unequal holding costs."""
    rng = np.random.default_rng(seed)
    tables = [
        {
            "holding_cost": rng.uniform(0.5, 3),
            "completion": np.sort(rng.uniform(0.05, 0.6, conditions)).tolist(),
            "transition": rng.dirichlet([2] * conditions, conditions).tolist(),
            "arrival": (rng.uniform(0.2, 0.9, conditions) / (classes * conditions)).tolist(),
            "capacity": capacity,
            "blocking_cost": rng.uniform(0, 2),
        }
        for _ in range(classes)
    ]
    return load_scenario({"classes": tables}).replace(**changes)


def flowsched(*arguments):
    """Run the command line in this process. Anything but a clean exit raises."""
    return CliRunner().invoke(program, list(map(str, arguments)), catch_exceptions=False)


def flowsched_json(*arguments):
    result = flowsched(*arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout, parse_constant=_refuse_constant)


def _refuse_constant(name):
    raise AssertionError(f"{name} is not strict JSON")


QUICK = load_scenario(
    {
        "classes": [
            {
                "completion": [0.03, 0.3],
                "q_bg": 0.5,
                "q_gg": 0.5,
                "arrival": [0.05, 0.05],
                "capacity": 5,
            },
            {
                "completion": [0.1, 0.5],
                "q_bg": 0.4,
                "q_gg": 0.3,
                "arrival": [0.1, 0.06],
                "capacity": 4,
                "holding_cost": 2,
            },
        ]
    }
)
"""It settles within some hundred slots, and `cmu` is its optimum."""
QUICK_OPTIMUM = 2.677460


def cmu(observation):
    """The cμ rule on the default views, for one observation or a batch."""
    rows = observation.reshape(*observation.shape[:-1], -1, 4)
    return rows[..., 2] * rows[..., 3]
