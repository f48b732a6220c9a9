"""Proposition 6 and Conjecture 1: how fast the queue grows as ϱ* crosses 1."""

import itertools
from pathlib import Path
from typing import NamedTuple

from gym_flowsched._util.plotting import figure_file
from gym_flowsched._util.progress import progress_bar
from gym_flowsched.baselines import group_scores
from gym_flowsched.envs import Views
from gym_flowsched.simulation import Simulator, group_runner, mean_interval
from gym_flowsched.studies.theory.finding import Finding
from gym_flowsched.studies.theory.system import COMPLETIONS, STAYING, two_class_system

_RULES = {"pi-star": "PI*", "cmu": "cμ"}
_LOADS = (0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 1.05, 1.1, 1.2)
_HALF_RUN = 15_000
_PER = 1000
# In 95% half-widths, wide enough for nine loads to pass together.
_ALLOWED = 2


class Growth(NamedTuple):
    """Users gained in 1,000 slots, over the second half of runs that start empty."""

    channel: str
    policy: str
    load: float
    growth: float
    half_width: float


def least_growth(load: float) -> float:
    """The fluid optimum: all are served at their best, and the longest jobs are left over."""
    return _PER * max(load - 1, 0) * COMPLETIONS[0][1]


def measure_growth(runs: int, seed: int, progress: bool) -> list[Growth]:
    settings, results = list(itertools.product(STAYING, _RULES, _LOADS)), []
    with progress_bar("queue growth", len(settings), progress) as report:
        for done, (channel, rule, load) in enumerate(settings):
            report(done)
            results.append(growth_at(channel, rule, load, runs, seed))
    return results


def growth_at(channel: str, rule: str, load: float, runs: int, seed: int) -> Growth:
    # Several times the most that a run gathers, so nobody is blocked.
    scenario = two_class_system(channel, load, servers=1, capacity=5000)
    simulator = Simulator(scenario, runs, Views().tracking)
    simulator.seed(seed)
    simulator.restart()
    users = []
    for _ in range(2):
        simulator.run(group_runner(group_scores(rule, scenario)), _HALF_RUN)
        users.append(simulator.world.stations["users"].astype(float))
    return Growth(channel, rule, load, *mean_interval((users[1] - users[0]) * _PER / _HALF_RUN))


def judge_growth(results: list[Growth]) -> list[Finding]:
    findings = []
    for claim, channel in zip(["Proposition 6", "Conjecture 1"], STAYING, strict=True):
        excess = {
            rule: [
                each.load
                for each in results
                if (each.channel, each.policy) == (channel, rule)
                and each.growth - least_growth(each.load) > _ALLOWED * each.half_width
            ]
            for rule in _RULES
        }
        remarks = [
            f"{_RULES[rule]} " + (f"first at ϱ* = {loads[0]}" if loads else "at no load")
            for rule, loads in excess.items()
        ]
        evidence = f"{channel} channels; growth above the fluid optimum: {', '.join(remarks)}"
        findings.append(Finding(claim, not excess["pi-star"], evidence))
    return findings


def draw_growth(results: list[Growth], path: Path) -> None:
    with figure_file(path, (7.2, 3)) as figure:
        panels = figure.subplots(1, len(STAYING), sharey=True)
        for axes, channel in zip(panels, STAYING, strict=True):
            for (rule, label), style in zip(_RULES.items(), ["o-", "s-"], strict=True):
                series = [each[2:] for each in results if each[:2] == (channel, rule)]
                axes.errorbar(*zip(*series, strict=True), fmt=style, markersize=3.5, label=label)
            corners = [_LOADS[0], 1, _LOADS[-1]]
            axes.plot(corners, [*map(least_growth, corners)], "k:", label="fluid optimum", zorder=3)
            axes.set(title=f"{channel} channels", xlabel="load ϱ*")
        panels[0].set_ylabel(f"users gained in {_PER:,} slots")
        panels[0].legend()
