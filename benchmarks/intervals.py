"""Measure what control variates gain, whether intervals cover, and a default `compare`'s time.

python benchmarks/intervals.py [widths] [coverage] [network]
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gym_flowsched import compare, simulate
from gym_flowsched._util.tables import table_text
from gym_flowsched.baselines import make_baseline

SEEDS = 200


def cpu_seconds(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return work(), time.process_time() - start


def widths() -> None:
    """PI* for ten million slots on one core. The figures are medians over five seeds."""
    rows = []
    for name in ("scenario3", "switching", "five-classes", "many-conditions"):
        run = partial(simulate, name, make_baseline("pi-star", name), slots=10**7, threads=1)
        run(slots=10**4)
        figures = []
        for seed in range(5):
            plain, before = cpu_seconds(partial(run, seed=seed, control_variates=False))
            narrow, after = cpu_seconds(partial(run, seed=seed))
            shares = [100 * each.half_width / each.cost for each in (plain, narrow)]
            figures.append([*shares, plain.half_width / narrow.half_width, after / before])
        rows.append([name, *(f"{each:.3g}" for each in np.median(figures, axis=0))])
    print(table_text(["scenario", "plain ±%", "narrowed ±%", "times narrower", "time ratio"], rows))


def coverage() -> None:
    """How many of the seeds' intervals hold PI*'s exact cost."""
    rows = []
    for name in ("scenario3", "scenario6", "two-servers"):
        rule = make_baseline("pi-star", name)
        truth, row = compare(name, rule).policies[0].cost, [name]
        for length in ({"slots": 500_000}, {"precision": 0.02}):
            runs = [simulate(name, rule, seed=seed, threads=1, **length) for seed in range(SEEDS)]
            errors = np.array([run.cost - truth for run in runs])
            held = np.sum(np.abs(errors) <= [run.half_width for run in runs])
            margin = 1.96 * errors.std(ddof=1) / np.sqrt(SEEDS)
            row += [str(held), f"{100 * errors.mean() / truth:+.3f} ±{100 * margin / truth:.3f}"]
        rows.append(row)
    header = ["scenario", "500,000 slots", "mean error %", "to ±2%", "mean error %"]
    print(table_text(header, rows))


def network() -> None:
    """A default `compare` of an untrained MlpPolicy."""
    from stable_baselines3 import PPO

    from gym_flowsched.envs.sb3 import FlowSchedVecEnv

    model = PPO("MlpPolicy", FlowSchedVecEnv(1, "five-classes"), seed=0)
    simulate("five-classes", model, slots=64, warmup=0)  # which compiles
    result, seconds = cpu_seconds(lambda: compare("five-classes", [model]).policies[0])
    print(f"{result.cost:.2f} ±{result.half_width:.2f} in {seconds:.1f} CPU seconds")


if __name__ == "__main__":
    for part in (widths, coverage, network):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
