"""`benchmark`: running policies through a suite, and writing the results."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gym_flowsched._util.output import atomic_path, refuse_overwrite, shallow_json, write_text
from gym_flowsched._util.progress import progress_bar
from gym_flowsched.baselines import RULE_NAMES
from gym_flowsched.errors import FlowSchedError
from gym_flowsched.studies.benchmark.aggregating import aggregates, improvements
from gym_flowsched.studies.benchmark.entrants import Entrant, by_label, runs_on
from gym_flowsched.studies.benchmark.judge import Judge, TaskResult
from gym_flowsched.studies.benchmark.learning_plots import plot_curves, plot_profiles
from gym_flowsched.studies.benchmark.records import Entry, TaskReference
from gym_flowsched.studies.benchmark.results import Benchmark
from gym_flowsched.studies.benchmark.suite import SUITE_VERSION, Suite, Task
from gym_flowsched.studies.benchmark.suite2 import SUITES

_FILES = _RECORD, _TABLE, _PLOT = ("benchmark.json", "benchmark.txt", "benchmark.png")


def benchmark(
    policies: Entrant | Iterable[Entrant] | Mapping[Any, Entrant] | None = None,
    *,
    suite: int = SUITE_VERSION,
    tasks: Iterable[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Benchmark:
    """Score policies on a fixed suite of tasks.

    A policy that cannot run on a task is absent there, and has no aggregate over a group with that
    task.

    Args:
        policies: A list, or a dict by label. "rules", the default, stands for the suite's.
            Besides what `compare` takes, each may be a path with {task} and {seed}, which finds an
            agent's folder for each; a class, which is called with each task's scenario; or a dict
            from tasks' names to lists with a policy or a `Trained` for each training seed.
        suite: 2 is the one for ranking learners. 1, the default, holds the paper's scenarios.
        tasks: Only these tasks, or groups of them.
        out: A folder for the result file, the table and the plots.
        overwrite: Replace those files if they exist.
        progress: Show progress bars, on a terminal.

    Example:
        ```python
        result = benchmark(["pretrained"], suite=2, tasks=["switching"])
        print(result["pretrained"].scores["switching"].score)
        ```
    """
    if suite not in [*SUITES]:
        raise FlowSchedError(f"suite is {suite!r}; give {' or '.join(map(str, SUITES))}.")
    own = SUITES[suite]
    chosen = own.chosen(tasks)
    entrants: dict[str, Any] = {}
    for label, entrant in by_label("rules" if policies is None else policies).items():
        is_rules = isinstance(entrant, str) and entrant == "rules"
        entrants |= {rule: rule for rule in own.rules} if is_rules else {label: entrant}
    if out is not None:
        refuse_overwrite(result_files(Path(out), own), overwrite)
    return run_suite(own, entrants, chosen, None if out is None else Path(out), progress)


def run_suite(
    suite: Suite,
    entrants: dict[str, Any],
    tasks: list[Task],
    out: Path | None = None,
    progress: bool = False,
    cache: Path | None = None,
) -> Benchmark:
    """`benchmark`, with checked arguments. `cache` is a folder in which evaluations are kept."""
    runs, absent = _find_runs(suite, entrants, tasks)
    if out is not None:
        out.mkdir(parents=True, exist_ok=True)  # so that a bad place costs no work

    references, results = _judge(suite, runs, absent, tasks, progress, cache)
    entries = []
    for label, found in results.items():
        scores = {task: each.score for task, each in found.items()}
        is_rule = _is_rule(entrants[label])
        entries.append(Entry(label, scores, absent[label], aggregates(suite, found), is_rule))
    learners = {each.name: results[each.name] for each in entries if not each.is_rule}
    result = Benchmark(references, tuple(entries), suite.version, improvements(learners))
    if out is not None:
        write_results(result, out)
    return result


def result_files(folder: Path, suite: Suite) -> list[Path]:
    return [folder / name for name in (*_FILES, *suite.metric.files)]


def _is_rule(entrant: Any) -> bool:
    """Whether it names a hand-written rule."""
    name = entrant.partition(":")[0] if isinstance(entrant, str) else None
    return name in RULE_NAMES and name not in ("generalist", "optimal")


def _find_runs(
    suite: Suite, entrants: dict[str, Any], tasks: list[Task]
) -> tuple[dict[str, dict[str, Any]], dict[str, dict[str, str]]]:
    """By label and task: the runs, and else why there are none. A mistake shows before any work."""
    runs: dict[str, dict[str, Any]] = {label: {} for label in entrants}
    absent: dict[str, dict[str, str]] = {label: {} for label in entrants}
    for label, entrant in entrants.items():
        for task in tasks:
            try:
                runs[label][task.name] = runs_on(suite, task, entrant)
            except FlowSchedError as error:
                absent[label][task.name] = str(error)
        if not runs[label] and not (isinstance(entrant, str) and entrant in suite.rules):
            first = tasks[0].name
            raise FlowSchedError(f"{label} runs on no task. On {first}: {absent[label][first]}")
    return runs, absent


def _judge(
    suite: Suite,
    runs: dict[str, dict[str, Any]],
    absent: dict[str, dict[str, str]],
    tasks: list[Task],
    progress: bool,
    cache: Path | None,
) -> tuple[dict[str, TaskReference], dict[str, dict[str, TaskResult]]]:
    """References by task, and results by label and task. It adds to `absent`."""
    references = {}
    results: dict[str, dict[str, TaskResult]] = {label: {} for label in runs}
    with progress_bar("benchmarking", len(tasks), progress) as report:
        for done, task in enumerate(tasks):
            report(done, task.name)
            judge, name = Judge(suite, task, progress, cache), task.name
            references[name] = judge.reference
            for label in (label for label in runs if name in runs[label]):
                report(done, f"{name}: {label}")
                try:
                    results[label][name] = judge.judge(label, runs[label][name])
                except FlowSchedError as error:  # such as actions of another task's shape
                    absent[label][name] = str(error)
                except Exception as error:
                    error.add_note(
                        f"That came from judging {label} on {name}. A policy gets the default "
                        "observation and action, unless its attribute views names others."
                    )
                    raise
    return references, results


def write_results(result: Benchmark, folder: Path) -> None:
    write_text(folder / _RECORD, shallow_json(result.to_dict(), depth=4) + "\n")
    write_text(folder / _TABLE, f"{result}\n")
    result.plot(folder / _PLOT)
    writers = {"scores.npz": _save_arrays, "curves.png": plot_curves, "profiles.png": plot_profiles}
    # A run that has nothing to put in one of these must not leave an earlier run's.
    for name in result.suite.metric.files:
        (folder / name).unlink(missing_ok=True)
    for name in result.suite.metric.files:
        writers[name](result, folder / name)


def _save_arrays(result: Benchmark, path: Path) -> None:
    arrays: dict[str, Any] = {
        f"{group}/{label}": array
        for group in result.suite.groups
        for label, array in result.score_arrays(group).items()
    }
    if arrays:
        with atomic_path(path) as partial:
            np.savez(partial, **arrays)
