"""`leaderboard`: training suite 2's learners in sweeps, and then scoring them beside the rules."""

import os
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

from gym_flowsched._util.output import refuse_overwrite
from gym_flowsched._util.progress import progress_bar
from gym_flowsched.baselines import applicable_rules
from gym_flowsched.errors import FlowSchedError
from gym_flowsched.simulation.threads import usable_cores
from gym_flowsched.studies.benchmark.leaderboard_entries import LEARNERS, training_cells
from gym_flowsched.studies.benchmark.leaderboard_plot import plot_leaderboard
from gym_flowsched.studies.benchmark.results import Benchmark
from gym_flowsched.studies.benchmark.running import result_files, run_suite
from gym_flowsched.studies.benchmark.suite import Task
from gym_flowsched.studies.benchmark.suite2 import SECOND_SUITE
from gym_flowsched.studies.sweep import run_cells
from gym_flowsched.studies.sweep.workers import new_pool

_PICTURE = "leaderboard.png"

Folders = dict[str, dict[str, list[Path]]]
"""The agents, by learner and task."""


def leaderboard(
    out: str | os.PathLike[str],
    *,
    tasks: Iterable[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Benchmark:
    """Train the learners of suite 2's leaderboard, and score them beside the rules and our agents.

    It takes hours of one core. Finished runs and evaluations are kept, so calling again does the
    rest.

    Args:
        out: The folder for the results. Each learner's sweep and agents go in `out`/sweeps.
        tasks: Only these tasks, or groups of them.
        workers: Local processes; by default one a core.
        scheduler: The address of a Dask scheduler, whose workers then train. Scoring stays local.
        overwrite: Replace earlier results, and set aside runs that are not of these tasks.
        progress: Show progress bars, on a terminal.
    """
    chosen, out = SECOND_SUITE.chosen(tasks), Path(out)
    refuse_overwrite([*result_files(out, SECOND_SUITE), out / _PICTURE], overwrite)
    how = workers, scheduler, overwrite, progress
    folders = {label: train_learner(label, chosen, out, *how) for label in LEARNERS}
    cache = out / "evaluations"
    _evaluate_side_by_side(folders, chosen, cache, workers or usable_cores(), progress)
    result = run_suite(SECOND_SUITE, _entrants(folders, chosen), chosen, out, progress, cache)
    plot_leaderboard(result, out / _PICTURE)
    return result


def train_learner(
    label: str,
    tasks: list[Task],
    out: Path,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> dict[str, list[Path]]:
    """Its agents by task. Those that `out` already holds are not trained again."""
    if not (cells := training_cells(label, [task.name for task in tasks])):
        return {}
    trained = run_cells(cells, out / "sweeps" / label, workers, scheduler, overwrite, progress)
    folders: dict[str, list[Path]] = {}
    for row in trained.rows:
        if row["error"]:
            raise FlowSchedError(
                f"{len(trained.failures)} runs of {label} failed, first on {row['scenario']}: "
                f"{row['error']} The others are kept; run it again."
            )
        folders.setdefault(row["scenario"], []).append(trained.folder / row["agent"])
    return folders


def _entrants(folders: Folders, tasks: list[Task]) -> dict[str, Any]:
    """Those that run on any of the tasks."""
    entrants = {label: own for label, own in folders.items() if any(t.name in own for t in tasks)}
    names = ["pretrained"]
    if not all(task.scenario.beyond_counts for task in tasks):
        names.append("generalist")
    names += SECOND_SUITE.rules
    names += [rule for task in tasks for rule in applicable_rules(task.scenario)]
    # This one sees jobs' sizes, which no other entrant does.
    return entrants | {name: name for name in names if name != "shortest-remaining"}


def _evaluate_side_by_side(
    folders: Folders, tasks: list[Task], cache: Path, workers: int, progress: bool
) -> None:
    """Fill the cache, a task to a process. The last tasks take longest, so they begin."""
    if min(workers, len(tasks)) == 1:
        return
    pool = new_pool(workers)
    try:
        with progress_bar("evaluating", len(tasks), progress) as report:
            for done, _ in enumerate(pool.map(partial(_evaluate, folders, cache), tasks[::-1]), 1):
                report(done)
    finally:
        pool.shutdown(kill_workers=True)


def _evaluate(folders: Folders, cache: Path, task: Task) -> None:
    run_suite(SECOND_SUITE, _entrants(folders, [task]), [task], cache=cache)
