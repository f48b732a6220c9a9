"""The leaderboard's finished evaluations, a file each, so that scoring too can be resumed."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from gym_flowsched._util.output import write_text
from gym_flowsched._version import __version__
from gym_flowsched.agents import storage
from gym_flowsched.agents.loading import PRETRAINED
from gym_flowsched.baselines.generalist.weights import SHIPPED
from gym_flowsched.studies.benchmark.entrants import RunPolicy
from gym_flowsched.studies.benchmark.records import Run
from gym_flowsched.studies.benchmark.reference_rows import CHOICES
from gym_flowsched.studies.benchmark.suite import Task
from gym_flowsched.studies.sweep.jobs import files_digest
from gym_flowsched.studies.sweep.planning import JUDGING_REVISION

FORMAT_VERSION = 1


def cached_run(
    folder: Path, task: Task, evaluate: Callable[[RunPolicy], Run], policy: RunPolicy
) -> Run:
    """For the package's own policies and agents' folders, which their names and files identify."""
    identity = [FORMAT_VERSION, __version__, JUDGING_REVISION, asdict(task), policy.name]
    text = json.dumps([*identity, files_digest(_files(task, policy))])
    path = folder / f"{hashlib.sha256(text.encode()).hexdigest()[:24]}.json"
    try:
        run = Run(**json.loads(path.read_text("utf-8"))["run"])
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        run = evaluate(policy)
        fields = asdict(run) | {"costs": run.costs.tolist()}
        write_text(path, json.dumps({"version": FORMAT_VERSION, "run": fields}))
    return replace(run, costs=np.array(run.costs), features=(*run.features,), notes=(*run.notes,))


def _files(task: Task, policy: RunPolicy) -> list[Path]:
    """The generalist's weights are always among them, since other agents act through it."""
    if policy.per_scenario:
        return [CHOICES]
    agent = PRETRAINED / task.name if policy.source == "pretrained" else policy.source
    names = (storage.MANIFEST, storage.WEIGHTS) if isinstance(agent, Path) else ()
    return [SHIPPED, *(agent / name for name in names)]
