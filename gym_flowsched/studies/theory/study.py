"""Running every test of the theory, and writing its plots."""

import os
from pathlib import Path

import numpy as np

from gym_flowsched._util.output import refuse_overwrite, write_csv
from gym_flowsched._util.progress import progress_bar
from gym_flowsched.errors import FlowSchedError
from gym_flowsched.studies.theory import scaling, stability
from gym_flowsched.studies.theory.finding import Finding
from gym_flowsched.studies.theory.one_user import check_one_user
from gym_flowsched.studies.theory.optimality import check_optimality

FILES = ("stability.png", "stability.csv", "many-servers.png", "many-servers.csv")


def check_theory(
    out: str | os.PathLike[str],
    *,
    runs: int = 16,
    seed: int = 0,
    overwrite: bool = False,
    progress: bool = False,
) -> list[Finding]:
    """Test Propositions 1 to 6 and Conjectures 1 and 2, and write the plots into the folder `out`.

    `runs` is the number of random scenarios for a claim, and of simulations for a point.
    """
    if not 2 <= runs <= 1000:
        raise FlowSchedError(f"runs is {runs}; give 2 to 1,000.")
    paths = [Path(out) / name for name in FILES]
    refuse_overwrite(paths, overwrite)
    Path(out).mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(seed)
    with progress_bar("propositions 1 to 5", None, progress):
        findings = [*check_one_user(25 * runs, rng), *check_optimality(runs, rng)]
    growth = stability.measure_growth(runs, seed, progress)
    distances = scaling.measure_distances(runs, seed, progress)
    stability.draw_growth(growth, paths[0])
    write_csv(paths[1], stability.Growth._fields, growth)
    scaling.draw_distances(distances, paths[2])
    write_csv(paths[3], scaling.Distance._fields, distances)
    return [*findings, *stability.judge_growth(growth), scaling.judge_distances(distances)]
