"""A benchmark's plot: a panel for each task and group, with every policy's ratio or score."""

from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gym_flowsched._util.plotting import COLOURS, figure_file
from gym_flowsched.studies.benchmark.metric import RATIO, SCORE
from gym_flowsched.studies.benchmark.records import BenchmarkFigures, TaskReference
from gym_flowsched.studies.benchmark.report import ranked
from gym_flowsched.studies.benchmark.statistics import Interval

_PANELS_ACROSS = 5
_LONGEST_LABEL = 30
# A figure beyond these is written at the edge, or it would squeeze the others together.
_LARGEST_RATIO = 1.5
LOWEST_SCORE = -1.0
_GREY, _GREEN = COLOURS[7], COLOURS[2]


def plot_benchmark(result: BenchmarkFigures, path: Path) -> None:
    metric = result.suite.metric
    draw = {RATIO: _draw_ratios, SCORE: _draw_scores}[metric]
    panels: dict[str, dict[str, Interval]] = {task: {} for task in result.tasks}
    for entry in result.policies:
        for task, score in entry.scores.items():
            panels[task][entry.name] = score.score or score.ratio
    for group in result.suite.groups:
        for entry in ranked(result, group):
            own, title = entry.aggregates[group], f"{group}: interquartile mean"
            panels.setdefault(title, {})[entry.name] = own.score or own.interquartile_mean
    names = [entry.name for entry in result.policies]

    across = min(len(panels), _PANELS_ACROSS)
    down = -(-len(panels) // across)
    size = (max(6, 1.5 + 2 * across), 0.7 + down * (0.7 + 0.16 * len(names)))
    with figure_file(path, size) as figure:
        for number, (title, figures) in enumerate(panels.items()):
            axes = figure.add_subplot(down, across, number + 1)
            axes.set_title(title, fontsize="medium")
            labels = ["" if number % across else short_label(name) for name in names]
            axes.set_yticks(range(len(names)), labels)
            draw(axes, [figures.get(name) for name in names], result.tasks.get(title))
            axes.set_ylim(len(names) - 0.5, -0.5)
            axes.grid(axis="y", color=_GREY, alpha=0.2, linewidth=0.5)
            axes.tick_params(axis="y", length=0)
        figure.supxlabel(f"Suite {result.suite_version}: {metric.caption}", fontsize="medium")


def short_label(name: str) -> str:
    return name if len(name) <= _LONGEST_LABEL else f"…{name[1 - _LONGEST_LABEL :]}"


def _draw_ratios(axes: Axes, ratios: list[Interval | None], task: TaskReference | None) -> None:
    axes.axvline(1, color=_GREY, linewidth=0.8)
    if task and task.reference_cost:
        style = "-" if task.reference == "optimum" else "--"
        best = task.reference_cost / task.best_rule_cost.value
        axes.axvline(best, color=_GREEN, linestyle=style, linewidth=1)
    for row, ratio in enumerate(ratios):
        if ratio and ratio.value <= _LARGEST_RATIO:
            _draw_interval(axes, row, ratio)
        else:
            _write_at_edge(axes, row, "right", f"{ratio.value:.3g} →" if ratio else None)
    low, high = axes.get_xlim()
    if any(ratio is None or ratio.value > _LARGEST_RATIO for ratio in ratios):
        high += 0.3 * (high - low)  # room for the texts at the edge
    axes.set_xlim(min(low, 0.99), max(high, 1.01))
    axes.xaxis.set_major_locator(MaxNLocator(4))


def _draw_scores(axes: Axes, scores: list[Interval | None], task: TaskReference | None) -> None:
    axes.axvline(0, color=_GREY, linewidth=0.8)
    axes.axvline(1, color=_GREEN, linewidth=1)
    if task and task.reference == "bound":
        rule, bound, target = (
            task.best_rule_cost.value,
            task.reference_cost,
            task.target_cost,
        )
        if bound and target:
            axes.axvline(
                (rule - bound) / (rule - target), color=_GREEN, linestyle="--", linewidth=1
            )
    for row, score in enumerate(scores):
        if score and score.value >= LOWEST_SCORE:
            _draw_interval(axes, row, score)
        else:
            _write_at_edge(axes, row, "left", f"← {score.value:.1f}" if score else None)
    axes.set_xlim(LOWEST_SCORE - 0.1, max(axes.get_xlim()[1], 1.2))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=5))


def _draw_interval(axes: Axes, row: int, interval: Interval) -> None:
    axes.plot([interval.low, interval.high], [row, row], color=COLOURS[0])
    axes.plot(interval.value, row, "o", color=COLOURS[0], markersize=3.5)


def _write_at_edge(axes: Axes, row: int, side: str, text: str | None) -> None:
    where: dict[str, Any] = {"transform": axes.get_yaxis_transform(), "ha": side, "va": "center"}
    colour = COLOURS[0] if text else _GREY
    axes.text(1 if side == "right" else 0.01, row, text or "absent", color=colour, **where)
