"""Running a sweep: from the grid to its cells, through the workers, to the table and the plot."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from gym_flowsched._util.output import write_csv
from gym_flowsched._util.progress import progress_bar
from gym_flowsched.agents.registry import settings_for
from gym_flowsched.baselines import applicable_rules
from gym_flowsched.comparing import METHODS, names_folder, resolve_policy
from gym_flowsched.errors import FlowSchedError, check_choice, check_discount
from gym_flowsched.scenario import Scenario, ScenarioLike
from gym_flowsched.simulation.simulator import checked_seed
from gym_flowsched.simulation.threads import usable_cores
from gym_flowsched.studies.sweep.cells import FIGURES, Cell, inputs_digest
from gym_flowsched.studies.sweep.grid import (
    TRAINING_PREFIX,
    Point,
    check_distinct,
    checked_axes,
    grid_points,
    value_text,
)
from gym_flowsched.studies.sweep.results import Sweep
from gym_flowsched.studies.sweep.store import Store
from gym_flowsched.studies.sweep.workers import run_locally, run_on_dask

MAX_CELLS = 100_000


def sweep(
    scenarios: ScenarioLike | Iterable[ScenarioLike],
    *,
    out: str | os.PathLike[str],
    vary: Mapping[str, Iterable[Any]] | None = None,
    policies: Iterable[str | Path] = (),
    train: Iterable[str] = (),
    seeds: Iterable[int] = (0,),
    method: str = "auto",
    discount: float = 1.0,
    slots: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Sweep:
    """Judge each policy at each point of a grid with each seed; write sweep.csv and sweep.png.

    `vary` gives the values of scenario fields ("servers", "classes.0.completion.1"), of "load", of
    a paper scenario's "parameter", and of training settings ("train.steps"). `policies` are names,
    as `compare` takes them, and `train` are algorithms to train at each point. With neither, the
    policies are the rules that apply at each point.

    Cells run on `workers` local processes, or on the Dask `scheduler` at that address. Finished
    cells stay in `out`, so calling again does only what is missing. A cell that fails raises
    nothing: its row has an `error`.
    """
    from gym_flowsched.studies.sweep.plot import plot_sweep  # which workers need not load

    check_choice("method", method, METHODS)
    check_discount(discount)
    if workers is not None and (workers < 1 or scheduler is not None):
        raise FlowSchedError(f"workers is {workers}; give 1 or more, or else a scheduler.")
    sources, names, algorithms = map(_listed, (scenarios, policies, train))
    axes = checked_axes(vary or {})
    seeds = seeds[: MAX_CELLS + 1] if isinstance(seeds, range) else _listed(seeds)
    points_count = len(sources) * math.prod(map(len, axes.values()))
    _check_size(points_count * len(seeds) * max(1, len(names) + len(algorithms)))
    if not algorithms and any(field.startswith(TRAINING_PREFIX) for field in axes):
        raise FlowSchedError("a training setting is varied, but nothing is trained; add --train.")

    options = {"method": method, "discount": float(discount), "slots": slots}
    cells = _cells(grid_points(sources, axes), names, algorithms, seeds, options)
    store = Store(Path(out))
    store.open(cells, overwrite)
    missing = [cell for cell in cells if store.load(cell) is None]
    reused = len(cells) - len(missing)
    errors = {cell.key: "it has not run yet." for cell in missing}
    if missing and scheduler is not None:
        outcomes = run_on_dask(missing, scheduler)
    else:
        outcomes = run_locally(missing, workers or usable_cores())
    try:
        with closing(outcomes), progress_bar("sweeping", len(cells), progress) as report:
            report(reused)
            for done, (cell, outcome) in enumerate(outcomes, reused + 1):
                if outcome.error is None:
                    store.save(cell, outcome)
                else:
                    errors[cell.key] = outcome.error
                report(done)
    finally:
        rows = tuple(_row(cell, store.load(cell), errors) for cell in cells)
        write_csv(store.table, list(rows[0]), ([*map(_csv_value, row.values())] for row in rows))
        result = Sweep(store.folder, tuple(axes), rows, reused)
        plot_sweep(result, store.plot)
    return result


def _listed(given: Any) -> list[Any]:
    is_one = isinstance(given, str | Mapping | Scenario) or not isinstance(given, Iterable)
    return [given] if is_one else list(given)


def _check_size(cells: int) -> None:
    if cells > MAX_CELLS:
        raise FlowSchedError(
            f"the grid has {cells:,} cells or more; split it to meet the limit of {MAX_CELLS:,}."
        )


def _cells(
    points: Sequence[Point],
    policies: Sequence[str | Path],
    algorithms: Sequence[str],
    seeds: Sequence[int],
    options: dict[str, Any],
) -> list[Cell]:
    seeds = [checked_seed(seed) for seed in seeds]
    check_distinct("the seeds", seeds)
    folders = {str(each): _checked_folder(each, points, options["discount"]) for each in policies}
    if policies or algorithms:
        check_distinct("the policies and algorithms", [*map(str, policies), *algorithms])
    cells = []
    for point in points:
        for algorithm in algorithms:
            settings_for(algorithm, point.scenario, point.training_settings)  # refuses bad ones
        names = [*folders, *algorithms] or applicable_rules(point.scenario)
        for name in names:
            training = point.training_settings if name in algorithms else None
            inputs = inputs_digest(point.scenario, name, folders.get(name))
            cells += [
                Cell(point, name, seed, options, training, folders.get(name), inputs)
                for seed in seeds
            ]
        _check_size(len(cells))
    return cells


def _checked_folder(policy: str | Path, points: Sequence[Point], discount: float) -> Path | None:
    """The policy's folder, if it is one. A policy that fits no point at all is refused."""
    if not isinstance(policy, str | Path):
        raise FlowSchedError(
            f"{policy!r:.80} cannot be sent to workers; put it in a module, and give its name as "
            "'module:attribute'."
        )
    errors = []
    for point in points:
        try:
            resolve_policy(policy, point.scenario, discount)
        except FlowSchedError as error:
            errors.append(error)
        else:
            return Path(policy).resolve() if names_folder(policy) else None
    raise errors[0]


def _row(cell: Cell, figures: dict[str, Any] | None, errors: dict[str, str]) -> dict[str, Any]:
    return {
        "scenario": cell.point.name,
        **cell.point.values,
        "policy": cell.policy,
        "seed": cell.seed,
        **(figures or dict.fromkeys((*FIGURES, "agent"))),
        "error": None if figures else errors[cell.key],
    }


def _csv_value(value: Any) -> Any:
    return value_text(value) if isinstance(value, bool | list | dict) else value
