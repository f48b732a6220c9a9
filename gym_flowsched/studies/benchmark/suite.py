"""The tasks and the protocol's numbers. Any change here, or to a task, is a new `SUITE_VERSION`."""

import hashlib
import json
from dataclasses import asdict, dataclass
from typing import Any

from gym_flowsched.registration import SCENARIO_IDS
from gym_flowsched.scenario import PAPER_SCENARIOS, Scenario, load_scenario

SUITE_VERSION = 1

REPLICATIONS = 64
MAX_STATES = 300_000
"""A task with no more states than this has an optimum, and exact costs."""
CONTROL_RULE = "pi-star"
"""On such a task, a simulated cost is this rule's exact one plus their paired difference."""
BOOTSTRAP_DRAWS = 4000


@dataclass(frozen=True)
class Task:
    name: str
    """That of its built-in scenario."""
    best_rule: str
    """The cheapest of `RULES`. It is fixed, so that a new rule changes nobody's ratio."""
    seed: int
    warmup: int
    slots: int
    """Measured in each replication, after `warmup` slots."""

    @property
    def env_id(self) -> str:
        return SCENARIO_IDS[self.name]

    @property
    def scenario(self) -> Scenario:
        return load_scenario(self.name)


TASKS = {
    task.name: task
    for task in (
        Task("scenario1", "pi-star", 2011_01, 10_000, 40_000),
        Task("scenario2", "cmu", 2011_02, 4_000, 10_000),
        Task("scenario3", "rb", 2011_03, 20_000, 40_000),
        Task("scenario4", "pi-star", 2011_04, 20_000, 40_000),
        Task("scenario5", "pf", 2011_05, 10_000, 40_000),
        Task("scenario6", "pi-star", 2011_06, 10_000, 40_000),
        Task("two-servers", "pi-star", 2011_07, 2_000, 10_000),
        Task("five-classes", "pi-star", 2011_08, 40_000, 60_000),
        Task("eight-servers", "rb", 2011_09, 10_000, 20_000),
        Task("many-conditions", "rb", 2011_10, 10_000, 30_000),
        Task("heavy-tails", "pi-star:gittins", 2011_11, 10_000, 50_000),
        Task("delayed-reading", "cmu-belief", 2011_12, 2_000, 30_000),
        Task("served-only", "pi-star-belief", 2011_13, 4_000, 30_000),
    )
}

GROUPS = {"paper": tuple(PAPER_SCENARIOS), "all": tuple(TASKS)}
"""The sets of tasks that scores are aggregated over."""

RULES = (
    *("pi-star", "pi-ss", "pi-one", "sb", "pb", "rb", "cmu", "random"),
    *("pi-star-belief", "cmu-belief", "pi-star:gittins", "pf", "maxweight"),
)
"""The rules of the leaderboard. None of them sees a job's size."""


def protocol() -> dict[str, Any]:
    """All that defines the suite, as plain values."""
    tasks = [
        asdict(task)
        | {"env_id": task.env_id, "scenario": task.scenario.replace(description="").to_dict()}
        for task in TASKS.values()
    ]
    return {
        "replications": REPLICATIONS,
        "max_states": MAX_STATES,
        "control_rule": CONTROL_RULE,
        "bootstrap_draws": BOOTSTRAP_DRAWS,
        "groups": GROUPS,
        "tasks": tasks,
    }


def protocol_digest() -> str:
    """Of `protocol`, to ten digits: the last ones of a steady state depend on the machine."""
    rounded = json.loads(json.dumps(protocol()), parse_float=lambda text: f"{float(text):.10g}")
    return hashlib.sha256(json.dumps(rounded, sort_keys=True).encode()).hexdigest()[:16]
