"""A benchmark's plot: a panel for each task and group, with every policy's ratio."""

from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gym_flowsched._util.plotting import COLOURS, figure_file
from gym_flowsched.studies.benchmark.report import ranked
from gym_flowsched.studies.benchmark.results import Benchmark, Yardstick
from gym_flowsched.studies.benchmark.statistics import Interval
from gym_flowsched.studies.benchmark.suite import GROUPS, SUITE_VERSION

_PANELS_ACROSS = 5
_LONGEST_LABEL = 30
# A ratio beyond this is written at the edge, or it would squeeze the others together.
_LARGEST_RATIO = 1.5
_GREY, _GREEN = COLOURS[7], COLOURS[2]


def plot_benchmark(result: Benchmark, path: Path) -> None:
    panels: dict[str, dict[str, Interval]] = {
        task: {
            each.name: each.scores[task].ratio for each in result.policies if task in each.scores
        }
        for task in result.tasks
    }
    for group in GROUPS:
        if entries := ranked(result, group):
            means = {each.name: each.aggregates[group].interquartile_mean for each in entries}
            panels[f"{group}: interquartile mean"] = means
    names = [entry.name for entry in result.policies]
    labels = [n if len(n) <= _LONGEST_LABEL else f"…{n[1 - _LONGEST_LABEL :]}" for n in names]

    across = min(len(panels), _PANELS_ACROSS)
    down = -(-len(panels) // across)
    size = (max(6, 1.5 + 2 * across), 0.7 + down * (0.7 + 0.16 * len(names)))
    with figure_file(path, size) as figure:
        for number, (title, ratios) in enumerate(panels.items()):
            axes = figure.add_subplot(down, across, number + 1)
            axes.set_title(title, fontsize="medium")
            axes.set_yticks(range(len(names)), [""] * len(names) if number % across else labels)
            _draw_panel(axes, [ratios.get(name) for name in names], result.tasks.get(title))
        figure.supxlabel(
            f"Suite {SUITE_VERSION}: cost over the best rule's, with 95% intervals.\n"
            "The green line is the optimum (solid) or a lower bound (dashed).",
            fontsize="medium",
        )


def _draw_panel(axes: Axes, ratios: list[Interval | None], yardstick: Yardstick | None) -> None:
    axes.axvline(1, color=_GREY, linewidth=0.8)
    if yardstick and yardstick.reference_cost:
        style = "-" if yardstick.reference == "optimum" else "--"
        best = yardstick.reference_cost / yardstick.best_rule_cost.value
        axes.axvline(best, color=_GREEN, linestyle=style, linewidth=1)
    at_edge: dict[str, Any] = {
        "transform": axes.get_yaxis_transform(),
        "ha": "right",
        "va": "center",
    }
    for row, ratio in enumerate(ratios):
        if ratio is None:
            axes.text(1, row, "absent", color=_GREY, **at_edge)
        elif ratio.value > _LARGEST_RATIO:
            axes.text(1, row, f"{ratio.value:.3g} →", color=COLOURS[0], **at_edge)
        else:
            axes.plot([ratio.low, ratio.high], [row, row], color=COLOURS[0])
            axes.plot(ratio.value, row, "o", color=COLOURS[0], markersize=3.5)
    low, high = axes.get_xlim()
    if any(ratio is None or ratio.value > _LARGEST_RATIO for ratio in ratios):
        high += 0.3 * (high - low)  # room for the texts at the edge
    axes.set(xlim=(min(low, 0.99), max(high, 1.01)), ylim=(len(ratios) - 0.5, -0.5))
    axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.grid(axis="y", color=_GREY, alpha=0.2, linewidth=0.5)
    axes.tick_params(axis="y", length=0)
