"""The paper's Figure 1: each rule's exact gap to the optimum in the six scenarios of Table 1."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gym_flowsched import exact
from gym_flowsched._util.output import refuse_overwrite, write_csv
from gym_flowsched._util.plotting import COLOURS, figure_file
from gym_flowsched._util.progress import progress_bar
from gym_flowsched.baselines import group_scores, make_baseline
from gym_flowsched.comparing import exact_decider
from gym_flowsched.scenario import PAPER_SCENARIOS, load_scenario

FILES = ("figure1.png", "figure1.pdf", "figure1.csv")

_RANDOM = ":random-class"
# Rules often coincide, so each has a marker of its own shape and size that others show through.
_FAMILIES = {
    "pi-star": ("PI*", "o", 3.0),
    "pi-ss": ("PI-SS", "s", 5.5),
    "pi-one": ("PI1", "x", 5.0),
    "sb": ("SB", "+", 6.5),
}
RULES = (*_FAMILIES, *(name + _RANDOM for name in _FAMILIES if name != "sb"))
_STEPS = dict(zip(PAPER_SCENARIOS, (0.05, 0.01, 0.05, 0.05, 0.01, 0.05), strict=True))


class Point(NamedTuple):
    scenario: str
    x: float
    policy: str
    cost: float
    gap: float


def reproduce_paper(
    out: str | os.PathLike[str], *, overwrite: bool = False, progress: bool = False
) -> list[Point]:
    """Write Figure 1 into the folder `out`, as PNG, PDF and CSV, and return its points."""
    png, pdf, csv = paths = [Path(out) / name for name in FILES]
    refuse_overwrite(paths, overwrite)
    Path(out).mkdir(parents=True, exist_ok=True)
    settings = [(name, x) for name in PAPER_SCENARIOS for x in parameter_values(name)]
    points = []
    with progress_bar("Figure 1", len(settings), progress) as report:
        for done, (name, x) in enumerate(settings):
            report(done, f"{name}:{x}")
            points += points_at(name, x)
    write_csv(csv, Point._fields, points)
    _draw(points, png)
    _draw(points, pdf)
    return points


def parameter_values(name: str) -> list[float]:
    row = PAPER_SCENARIOS[name]
    count = round((row.high - row.low) / _STEPS[name]) + 1
    return np.linspace(row.low, row.high, count).round(6).tolist()


def points_at(name: str, x: float) -> list[Point]:
    scenario = load_scenario(f"{name}:{x}")
    optimum = _certified(exact.solve(scenario))
    costs, points = {}, []
    for rule in RULES:
        # Rules that rank alike, and leave the same ties to chance, have the same cost.
        ranking = group_scores(rule.replace(_RANDOM, ":random-user"), scenario)
        behaviour = ranking.tobytes(), rule.endswith(_RANDOM)
        if behaviour not in costs:
            decide = exact_decider(scenario, make_baseline(rule, scenario))
            costs[behaviour] = _certified(exact.evaluate(scenario, decide))
        cost = costs[behaviour]
        points.append(Point(name, x, rule, cost, max(cost / optimum - 1, 0.0)))
    return points


def _certified(result: exact.Solution | exact.Evaluation) -> float:
    if not result.converged:
        raise RuntimeError(f"a cost of Figure 1 missed its tolerance: {result}")
    return result.cost


def _draw(points: list[Point], path: Path) -> None:
    with figure_file(path, (7.2, 8.0), dpi=300) as figure:
        panels = figure.subplots(3, 2).ravel()
        for letter, name, axes in zip("abcdef", PAPER_SCENARIOS, panels, strict=True):
            _draw_panel(axes, [point for point in points if point.scenario == name])
            row = PAPER_SCENARIOS[name]
            axes.set_title(f"({letter}) Scenario {name[-1]}: {row.summary}", loc="left", size=9)
            axes.set(xlabel=row.parameter, ylabel="gap to the optimum (%)")
        handles, labels = panels[-1].get_legend_handles_labels()
        figure.legend(handles, labels, loc="outside lower center", ncols=3)


def _draw_panel(axes: Any, points: list[Point]) -> None:
    for rule in RULES:
        family, is_random = rule.removesuffix(_RANDOM), rule.endswith(_RANDOM)
        label, marker, size = _FAMILIES[family]
        axes.plot(
            *zip(*((p.x, 100 * p.gap) for p in points if p.policy == rule), strict=True),
            label=f"{label}, {'random' if is_random else 'cμ'} tie-break",
            color=COLOURS[RULES.index(rule)],
            linestyle="--" if is_random else "-",
            marker=marker,
            markersize=size,
            markerfacecolor=None if family == "pi-star" else "none",
            markeredgewidth=0.7,
            linewidth=0.9,
            zorder=3 if family == "pi-star" else 2,
        )
    name, xs = points[0].scenario, np.linspace(points[0].x, points[-1].x, 200)
    overloaded = [x for x in xs if load_scenario(f"{name}:{x}").overloaded]
    if overloaded:
        axes.axvspan(min(overloaded), max(overloaded), color="0.93", zorder=0, label="ϱ* ≥ 1")
    axes.axhline(0, color="0.85", linewidth=0.4, zorder=1)
    axes.grid(axis="y", color="0.85", linewidth=0.4)
