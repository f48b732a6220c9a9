"""The generalist's training, from top to bottom.

1. Draw random scenarios (`scenarios.py`).
2. Solve the small ones exactly (`exact_teacher.py`), and fit values to the large ones
   (`fitted_teacher.py`). Either way the lesson is the regret of each choice in sampled states.
3. Fit one network that avoids those regrets in every scenario (`fitting.py`).
"""

import os
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from gym_flowsched._util.output import refuse_overwrite
from gym_flowsched._util.progress import progress_bar
from gym_flowsched.agents.generalist.curriculum import LARGE, SMALL, Course, lesson_of
from gym_flowsched.agents.generalist.lessons import Lesson
from gym_flowsched.baselines.generalist import write_weights
from gym_flowsched.errors import FlowSchedError
from gym_flowsched.scenario import Scenario
from gym_flowsched.simulation.simulator import checked_seed

_SMALL_SCENARIOS = 3_000
_LARGE_SCENARIOS = 400
_STEPS = 30_000
_EFFORTS = (0.001, 20)
"""The lessons of the largest take about 15 GB of memory."""


def pretrain(
    out: str | os.PathLike[str],
    *,
    cache: str | os.PathLike[str] = "runs/lessons",
    effort: float = 1.0,
    seed: int = 0,
    overwrite: bool = False,
    progress: bool = False,
) -> None:
    """Train the generalist anew on one core. The defaults are those of the shipped weights.

    Args:
        out: The `.safetensors` file to write, which `Generalist(scenario, weights=out)` reads.
        cache: A folder for the solved scenarios. A stopped or repeated run reuses them.
        effort: Scales the number of scenarios and of training steps.
        seed: Fixes the scenarios, the first weights and the order of the lessons.
        overwrite: Whether to replace an existing `out`.
        progress: Whether to show progress bars.
    """
    out, seed = Path(out), checked_seed(seed)
    if not _EFFORTS[0] <= effort <= _EFFORTS[1]:
        raise FlowSchedError(f"effort is {effort}; give {_EFFORTS[0]} to {_EFFORTS[1]}.")
    if out.suffix != ".safetensors" or out.is_dir():
        raise FlowSchedError(f"{out} is to hold weights; give a file ending in .safetensors.")
    refuse_overwrite([out], overwrite)
    # Here, so that importing this package does not load torch.
    from gym_flowsched.agents.generalist.fitting import fit

    def lessons(course: Course, count: int, label: str) -> list[tuple[Scenario, Lesson]]:
        wanted, found, number = max(1, round(effort * count)), [], 0
        with progress_bar(label, wanted, progress) as report:
            while number < wanted or not found:
                if lesson := lesson_of(course, seed, number, Path(cache)):
                    found.append(lesson)
                number += 1
                report(number)
        return found

    with threadpool_limits(1):
        small = lessons(SMALL, _SMALL_SCENARIOS, "solving small scenarios")
        large = lessons(LARGE, _LARGE_SCENARIOS, "fitting large scenarios")
        weights = fit(small, large, round(effort * _STEPS), np.random.default_rng(seed), progress)
    write_weights(out, weights, f"flowsched pretrain --seed {seed} --effort {effort:g}")
