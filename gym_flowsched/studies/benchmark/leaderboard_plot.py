"""The leaderboard in one picture: each track's best learner between the rules and the optimum."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from gym_flowsched._util.plotting import COLOURS, figure_file
from gym_flowsched.studies.benchmark.leaderboard_entries import BUDGET, LEARNERS
from gym_flowsched.studies.benchmark.records import BenchmarkFigures, Score
from gym_flowsched.studies.benchmark.reference_rows import STRONGEST_RULE

_TRACKS = {
    ("model-free", BUDGET): (COLOURS[0], "o"),
    ("model-free", "large"): (COLOURS[5], "o"),
    ("structured", BUDGET): (COLOURS[4], "s"),
    ("model", BUDGET): (COLOURS[3], "D"),
}
_RULE, _OPTIMUM, _BLACK, _GREY = COLOURS[1], COLOURS[2], COLOURS[6], COLOURS[7]
# Whatever is further behind is written at the edge.
_MOST_BEHIND = -0.2


def plot_leaderboard(result: BenchmarkFigures, path: Path) -> None:
    with figure_file(path, (8, 1.7 + 0.5 * len(result.tasks))) as figure:
        axes = figure.subplots()
        axes.axvline(0, color=_BLACK, linewidth=1.2, label="the strongest hand-written rule")
        for row, task in enumerate(result.tasks):
            axes.axhspan(row - 0.5, row + 0.5, color=_GREY, alpha=0.12 * (row % 2), linewidth=0)
            paper_lane, *lanes = row + np.linspace(-0.33, 0.33, 1 + len(_TRACKS))
            paper = result["pi-star"].scores[task]
            _draw(axes, paper_lane, paper, _RULE, "X", "PI*, the paper's rule")
            _draw_optimum(axes, row, result, task)
            for lane, ((access, budget), style) in zip(lanes, _TRACKS.items(), strict=True):
                if best := _best_of_track(result, task, access, budget):
                    label = f"the best learner: {access}, {result.suite.budgets[budget]:,} steps"
                    _draw(axes, lane, best, *style, label)
        axes.set_yticks(range(len(result.tasks)), list(result.tasks))
        axes.tick_params(axis="y", length=0)
        axes.set(xlim=(_MOST_BEHIND, None), ylim=(len(result.tasks) - 0.5, -0.5))
        axes.xaxis.set_major_formatter(PercentFormatter(1, 0))
        axes.set_xlabel("cost saved against the strongest hand-written rule, with 95% intervals")
        axes.set_title("What learning gains")
        handles, labels = axes.get_legend_handles_labels()
        once = dict(
            sorted(zip(labels, handles, strict=True), key=lambda each: "learner" in each[0])
        )
        figure.legend(once.values(), once, loc="outside lower center", ncols=2)


def _best_of_track(result: BenchmarkFigures, task: str, access: str, budget: str) -> Score | None:
    names = [name for name, learning in LEARNERS.items() if learning.budget == budget]
    track = [each for each in result.policies if each.name in names and each.access == access]
    scores = [each.scores[task] for each in track if task in each.scores]
    return min(scores, key=lambda each: each.cost.value, default=None)


def _draw(axes: Axes, height: float, score: Score, colour: str, marker: str, label: str) -> None:
    assert score.ahead
    if score.ahead.value < _MOST_BEHIND:
        text = f"← {score.ahead.value:.0%}".replace("-", "−")
        axes.text(_MOST_BEHIND + 0.002, height, text, color=colour, va="center", size="small")
        return
    axes.plot([score.ahead.low, score.ahead.high], [height, height], color=colour, linewidth=1.2)
    axes.plot(score.ahead.value, height, marker, color=colour, markersize=5, label=label, zorder=3)


def _draw_optimum(axes: Axes, row: int, result: BenchmarkFigures, task: str) -> None:
    """Where it is unknown, it lies between the best policy of all and the lower bound."""
    own, ends = result.tasks[task], (row - 0.42, row + 0.42)
    rule = own.reference_rows[STRONGEST_RULE].cost
    # A bound is not paired with the rule's simulation, so this end allows for that one's error.
    most = 1 - own.reference_cost / rule.high if own.reference_cost else None
    if most is not None and own.reference == "optimum":
        axes.plot([most, most], ends, color=_OPTIMUM, linewidth=2, label="the optimum")
        return
    lowest = min(each.scores[task].cost.value for each in result.policies if task in each.scores)
    least = 1 - lowest / rule.value
    if most is None:
        axes.text(least + 0.015, row, "no bound", color=_OPTIMUM, va="center", size="small")
    else:
        label = "the optimum lies in here"
        axes.fill_betweenx(ends, least, most, color=_OPTIMUM, alpha=0.3, linewidth=0, label=label)
