"""From what a user enters to its runs on a task: one policy for each training seed."""

import glob
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gym_flowsched.agents import storage
from gym_flowsched.agents.loading import PRETRAINED
from gym_flowsched.comparing import names_folder, policy_label, resolve_policy
from gym_flowsched.errors import FlowSchedError, check_choice
from gym_flowsched.policies import as_actor
from gym_flowsched.studies.benchmark.suite import TASKS, Task

_PLACEHOLDER = re.compile(r"\{(\w*)\}")


def split_label(text: str) -> tuple[str, str]:
    """The label and the policy of "LABEL=POLICY". Any other text is its own label."""
    labelled = re.fullmatch(r"([\w +-]+)=(.+)", text)
    return (labelled[1], labelled[2]) if labelled and not Path(text).exists() else (text, text)


def by_label(policies: Any) -> dict[str, Any]:
    if isinstance(policies, Mapping):
        pairs = [(str(label), entrant) for label, entrant in policies.items()]
    else:
        is_one = isinstance(policies, str) or not isinstance(policies, Iterable)
        pairs = [
            split_label(each) if isinstance(each, str) else (policy_label(each), each)
            for each in ([policies] if is_one else policies)
        ]
    labels = [label for label, _ in pairs]
    if not labels:
        raise FlowSchedError("there are no policies; give at least one, or None for the rules.")
    if repeated := [label for label in labels if labels.count(label) > 1]:
        raise FlowSchedError(f"two policies are called {repeated[0]!r}; label them apart.")
    return dict(pairs)


@dataclass(frozen=True)
class Contender:
    """The policy of one run."""

    name: str
    policy: Any
    training: dict[str, Any] | None = None


def runs_on(task: Task, entrant: Any) -> list[Contender]:
    """Raises FlowSchedError unless there are runs, and all of them fit the task."""
    if isinstance(entrant, str | Path) and _PLACEHOLDER.search(str(entrant)):
        entrant = folders_matching(str(entrant), task)
    if isinstance(entrant, list | tuple):
        if not entrant:
            raise FlowSchedError("no run was given for this task.")
        return [run for each in entrant for run in runs_on(task, each)]
    scenario = task.scenario
    # A name may stand for a dict or a list, in a module.
    policy = resolve_policy(entrant, scenario)
    if isinstance(policy, Mapping):
        for name in policy:
            check_choice("task", name, TASKS)
        return runs_on(task, policy.get(task.name, []))
    if isinstance(policy, list | tuple):
        return runs_on(task, policy)
    if isinstance(policy, type):
        policy = policy(scenario)
    as_actor(scenario, policy)
    return [Contender(policy_label(entrant), policy, _training(task, entrant))]


def _training(task: Task, entrant: Any) -> dict[str, Any] | None:
    if entrant == "pretrained":
        entrant = PRETRAINED / task.name
    if not names_folder(entrant):
        return None
    return storage.read_manifest(Path(entrant)).model_dump(include={"algo", "seed", "settings"})


def folders_matching(pattern: str, task: Task) -> list[Path]:
    for name in _PLACEHOLDER.findall(pattern):
        check_choice("placeholder", name, ("task", "seed"))
    own = str(Path(pattern).expanduser()).replace("{task}", task.name)
    matches = glob.glob(glob.escape(own).replace("{seed}", "*"))  # noqa: PTH207
    # Only digits count as a seed, or scenario1-{seed} would take in scenario1-old-0.
    numbered = re.compile(re.escape(own).replace(re.escape("{seed}"), r"\d+"))
    folders = [each for each in matches if numbered.fullmatch(each) and Path(each).is_dir()]
    if not folders:
        raise FlowSchedError(f"no folder matches {pattern} for this task.")
    return [Path(each) for each in sorted(folders, key=lambda each: (len(each), each))]
