"""Running policies through the suite."""

import os
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from gym_flowsched._util.output import refuse_overwrite, strict_json, write_text
from gym_flowsched._util.progress import progress_bar
from gym_flowsched.errors import FlowSchedError, check_choice
from gym_flowsched.studies.benchmark.entrants import by_label, runs_on
from gym_flowsched.studies.benchmark.judge import Judge
from gym_flowsched.studies.benchmark.plot import plot_benchmark
from gym_flowsched.studies.benchmark.report import benchmark_text
from gym_flowsched.studies.benchmark.results import Aggregate, Benchmark, Entry, Score
from gym_flowsched.studies.benchmark.statistics import (
    Floats,
    Interval,
    geometric_mean,
    interquartile_mean,
)
from gym_flowsched.studies.benchmark.suite import GROUPS, RULES, TASKS, Task

_FILES = _RECORD, _TABLE, _PLOT = ("benchmark.json", "benchmark.txt", "benchmark.png")


def benchmark(
    policies: Iterable[Any] | Mapping[str, Any] | None = None,
    *,
    tasks: Iterable[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Benchmark:
    """Score policies on the suite. With `out`, write the result file, the table and the plot there.

    `policies` is a list, or a dict by label; "rules", the default, stands for the leaderboard's.
    Besides what `compare` takes, each may be:

    - a path with {task} and {seed}, which finds an agent's folder for each;
    - a class, which is called with each task's scenario;
    - a dict from tasks' names to lists with a policy for each training seed.

    A policy that cannot run on a task is absent there, and has no aggregate over a group with that
    task. `tasks` limits the run to some tasks or groups of them.
    """
    chosen = _chosen_tasks(tasks)
    entrants: dict[str, Any] = {}
    for label, entrant in by_label("rules" if policies is None else policies).items():
        is_rules = isinstance(entrant, str) and entrant == "rules"
        entrants |= dict(zip(RULES, RULES, strict=True)) if is_rules else {label: entrant}
    if out is not None:
        refuse_overwrite([Path(out, name) for name in _FILES], overwrite)
    runs, absent = _find_runs(entrants, chosen)
    if out is not None:
        Path(out).mkdir(parents=True, exist_ok=True)  # so that a bad place costs no work

    result = _score(runs, absent, chosen, progress)
    if out is not None:
        write_text(Path(out, _RECORD), strict_json(result.to_dict()) + "\n")
        write_text(Path(out, _TABLE), benchmark_text(result) + "\n")
        plot_benchmark(result, Path(out, _PLOT))
    return result


def _chosen_tasks(names: Iterable[str] | None) -> list[Task]:
    wanted: set[str] = set()
    for name in [names] if isinstance(names, str) else names or TASKS:
        check_choice("task", name, [*TASKS, *GROUPS])
        wanted.update(GROUPS.get(name, [name]))
    return [task for name, task in TASKS.items() if name in wanted]


def _find_runs(
    entrants: dict[str, Any], tasks: list[Task]
) -> tuple[dict[str, dict[str, Any]], dict[str, dict[str, str]]]:
    """By label and task: the runs, and else why there are none. A mistake shows before any work."""
    runs: dict[str, dict[str, Any]] = {label: {} for label in entrants}
    absent: dict[str, dict[str, str]] = {label: {} for label in entrants}
    for label, entrant in entrants.items():
        for task in tasks:
            try:
                runs[label][task.name] = runs_on(task, entrant)
            except FlowSchedError as error:
                absent[label][task.name] = str(error)
        if not runs[label] and entrant not in RULES:
            first = tasks[0].name
            raise FlowSchedError(f"{label} runs on no task. On {first}: {absent[label][first]}")
    return runs, absent


def _score(
    runs: dict[str, dict[str, Any]],
    absent: dict[str, dict[str, str]],
    tasks: list[Task],
    progress: bool,
) -> Benchmark:
    yardsticks = {}
    scores: dict[str, dict[str, Score]] = defaultdict(dict)
    ratios: dict[str, dict[str, Floats]] = defaultdict(dict)
    with progress_bar("benchmarking", len(tasks), progress) as report:
        for done, task in enumerate(tasks):
            report(done, task.name)
            judge, name = Judge(task, progress), task.name
            yardsticks[name] = judge.yardstick
            for label in (label for label in runs if name in runs[label]):
                report(done, f"{name}: {label}")
                try:
                    scores[label][name], ratios[label][name] = judge.score(runs[label][name])
                except FlowSchedError as error:  # such as actions of another task's shape
                    absent[label][name] = str(error)
    entries = (Entry(each, scores[each], absent[each], _aggregates(ratios[each])) for each in runs)
    return Benchmark(yardsticks, tuple(entries))


def _aggregates(ratios: dict[str, Floats]) -> dict[str, Aggregate]:
    aggregates = {}
    for group, names in GROUPS.items():
        if all(name in ratios for name in names):
            samples = [ratios[name] for name in names]
            means = (interquartile_mean(*samples), geometric_mean(*samples))
            aggregates[group] = Aggregate(*map(Interval.of, means))
    return aggregates
