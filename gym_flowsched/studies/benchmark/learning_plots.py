"""Learning curves, performance profiles and the probability of improvement, for suite 2."""

from collections.abc import Sequence
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, NullFormatter

from gym_flowsched._util.plotting import COLOURS, figure_file
from gym_flowsched.studies.benchmark.aggregating import BEST_RULE
from gym_flowsched.studies.benchmark.plot import LOWEST_SCORE, short_label
from gym_flowsched.studies.benchmark.records import Entry
from gym_flowsched.studies.benchmark.reference_rows import STRONGEST_RULE
from gym_flowsched.studies.benchmark.results import Benchmark
from gym_flowsched.studies.benchmark.statistics import Interval

_PANELS_ACROSS = 3
_FIRST_STEPS = 1024
*_LINE_COLOURS, _GREY = COLOURS


def plot_curves(result: Benchmark, path: Path) -> None:
    """A panel for each task on which some policy has a curve. With none, there is no file."""
    entries = [each for each in result.policies if any(s.curve for s in each.scores.values())]
    tasks = [t for t in result.tasks if any(t in e.scores and e.scores[t].curve for e in entries)]
    if not tasks:
        return
    across = min(len(tasks), _PANELS_ACROSS)
    down = -(-len(tasks) // across)
    with figure_file(path, (max(5.5, 3.1 * across), 0.7 + 2.4 * down)) as figure:
        for number, task in enumerate(tasks):
            axes = figure.add_subplot(down, across, number + 1)
            for entry in (each for each in entries if task in each.scores):
                points = _from_first_steps(entry.scores[task].curve)
                _draw_band(axes, points, _style(result, entry), LOWEST_SCORE)
            if rule := result.tasks[task].reference_rows[STRONGEST_RULE].score:
                axes.axhline(rule.value, color=_GREY, linestyle="--")
            for level in (0, 1):
                axes.axhline(level, color=_GREY, linewidth=0.8)
            axes.set(xscale="log", xlabel="steps", ylim=(LOWEST_SCORE - 0.1, 1.2))
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
            axes.xaxis.set_minor_formatter(NullFormatter())
            axes.set_title(task, fontsize="medium")
            axes.set_ylabel("" if number % across else "score (−1 or less at the foot)")
        strongest = Line2D([], [], color=_GREY, linestyle="--", label="the strongest rule")
        handles = [*(_handle(result, entry) for entry in entries), strongest]
        figure.legend(handles=handles, loc="outside lower center", ncols=min(2 * across, 4))


def _from_first_steps(curve: Sequence[tuple[int, Interval]]) -> list[tuple[int, Interval]]:
    """A logarithmic axis has no 0. Until its first update, a learner has its untrained score."""
    first = [(_FIRST_STEPS, score) for steps, score in curve if steps <= _FIRST_STEPS][-1:]
    return first + [point for point in curve if point[0] > _FIRST_STEPS]


def plot_profiles(result: Benchmark, path: Path) -> None:
    """Over the largest group that all learners ran on. With none, there is no file."""
    learners = [each for each in result.policies if each.aggregates and not each.is_rule]
    shared = [g for g in result.suite.groups if all(g in each.aggregates for each in learners)]
    if not (learners and shared):
        return
    group = max(shared, key=lambda each: len(result.suite.groups[each]))
    with figure_file(path, (9, 3.6)) as figure:
        left, right = figure.subplots(1, 2, width_ratios=(3, 2))
        for entry in learners:
            _draw_band(left, entry.aggregates[group].profile, _style(result, entry), 0)
        left.set(xlabel="score", ylabel="share of runs above it", ylim=(-0.02, 1.02))
        left.set_title(f"Performance profiles on the tasks of {group!r}", fontsize="medium")

        probabilities = [each for each in result.improvements if each.over == BEST_RULE]
        for row, each in enumerate(probabilities):
            colour, probability = _style(result, result[each.policy])["color"], each.probability
            right.plot([probability.low, probability.high], [row, row], color=colour)
            right.plot(probability.value, row, "o", color=colour)
        labels = [f"{short_label(each.policy)} ({each.tasks})" for each in probabilities]
        right.set_yticks(range(len(probabilities)), labels)
        right.axvline(0.5, color=_GREY, linewidth=0.8)
        right.set(xlim=(-0.05, 1.05), ylim=(len(probabilities) - 0.5, -0.5))
        right.set_xlabel("probability, over its (number of) tasks")
        right.set_title("Improvement on the suite's best rule", fontsize="medium")
        handles = [_handle(result, entry) for entry in learners]
        figure.legend(handles=handles, loc="outside lower center", ncols=min(len(handles), 5))


def _style(result: Benchmark, entry: Entry) -> dict[str, Any]:
    """The same in both plots. Once the colours run out, the lines are dotted."""
    names = [each.name for each in result.policies if not each.is_rule]
    turn, colour = divmod(names.index(entry.name), len(_LINE_COLOURS))
    return {"color": _LINE_COLOURS[colour], "linestyle": ":" if turn else "-"}


def _handle(result: Benchmark, entry: Entry) -> Line2D:
    return Line2D([], [], label=short_label(entry.name), **_style(result, entry))


def _draw_band(
    axes: Axes, points: Sequence[tuple[float, Interval]], style: dict[str, Any], floor: float
) -> None:
    if points:
        places = [place for place, _ in points]
        value, low, high = np.maximum([astuple(each) for _, each in points], floor).T
        # Nothing is known between two points, so each one's value holds until the next.
        axes.plot(places, value, drawstyle="steps-post", **style)
        band: dict[str, Any] = {"color": style["color"], "alpha": 0.12, "linewidth": 0}
        axes.fill_between(places, low, high, step="post", **band)
        axes.plot(places[-1], value[-1], ".", color=style["color"])
