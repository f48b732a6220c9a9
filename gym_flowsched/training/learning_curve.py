"""A run's learning curve: each checkpoint beside PI* and the optimum."""

from dataclasses import astuple, dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gym_flowsched import exact
from gym_flowsched._util.output import write_csv
from gym_flowsched._util.plotting import COLOURS, figure_file
from gym_flowsched._util.progress import progress_bar
from gym_flowsched.agents.run import Run
from gym_flowsched.baselines import make_baseline
from gym_flowsched.comparing import Comparison, NoExactCostError, Reference, exact_evaluation
from gym_flowsched.simulation import mean_interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RULE = "pi-star"
_MAX_EXACT_STATES = 60_000
# Smaller gaps, in per cent, are drawn on a linear scale, so that 0 has a place.
_LEAST_GAP = 0.01

_Figures = tuple[float, float, float, float]


@dataclass(frozen=True)
class CurvePoint:
    """A checkpoint's cost beside PI*'s. Half-widths are of 95% intervals, and 0 when exact."""

    steps: int
    cost: float
    half_width: float
    difference: float
    """The cost minus PI*'s, paired when simulated."""
    difference_half_width: float
    chosen: bool


def measure_curve(run: Run, comparison: Comparison, progress: bool) -> tuple[CurvePoint, ...]:
    """Exact where that is quick, and otherwise from the trials. The choice is already made."""
    chosen = run.chosen()
    figures = _exact_figures(run, comparison, progress) or _simulated_figures(run)
    pairs = zip(run.checkpoints, figures, strict=True)
    return tuple(CurvePoint(each.steps, *row, each is chosen) for each, row in pairs)


def _exact_figures(run: Run, comparison: Comparison, progress: bool) -> list[_Figures] | None:
    scenario, figures = comparison.scenario, []
    if comparison.method != "exact" or exact.refusal(scenario, max_states=_MAX_EXACT_STATES):
        return None
    with progress_bar("learning curve", len(run.checkpoints), progress) as report:
        for done, each in enumerate(run.checkpoints):
            report(done)
            try:
                cost = exact_evaluation(scenario, run.policy(each.weights)).cost
            except NoExactCostError:
                return None
            figures.append((cost, 0.0, cost - comparison[RULE].cost, 0.0))
    return figures


def _simulated_figures(run: Run) -> list[_Figures]:
    rule = run.trial.costs(make_baseline(RULE, run.trial.scenario))
    return [
        (*mean_interval(each.costs), *mean_interval(each.costs - rule)) for each in run.checkpoints
    ]


def write_curve_table(path: Path, curve: tuple[CurvePoint, ...]) -> None:
    write_csv(path, [field.name for field in fields(CurvePoint)], map(astuple, curve))


def draw_curve(
    path: Path,
    curve: tuple[CurvePoint, ...],
    reference: Reference | None,
    title: str,
    has_limits: bool = False,
) -> None:
    """The cost, and beside it the gap if that is exact, or else the paired difference from PI*.

    Under limits a checkpoint that breaks one has no gap, so none is drawn.
    """
    cost, half_width, difference, paired = np.array([astuple(each)[1:5] for each in curve]).T
    rule, is_exact = float(cost[-1] - difference[-1]), not half_width.any()
    with figure_file(path, (8, 3.4)) as figure:
        left, right = figure.subplots(1, 2)
        figure.suptitle(title)
        _draw_agent(left, curve, cost, half_width)
        _draw_levels(left, rule, reference, " under the limits" * has_limits)
        left.set_ylabel("exact cost" if is_exact else "simulated cost (95%)")
        has_gaps = is_exact and not has_limits
        if has_gaps and reference and reference.kind == "optimum" and 0 < reference.cost < np.inf:
            gaps = 100 * np.maximum(np.append(cost, rule) / reference.cost - 1, 0)
            _draw_agent(right, curve, gaps[:-1], half_width)
            _draw_levels(right, gaps[-1], Reference("optimum", 0))
            right.set_yscale("symlog", linthresh=_LEAST_GAP, linscale=0.5)
            right.set_ylim(-_LEAST_GAP / 3, 2 * max(gaps[np.isfinite(gaps)].max(initial=0), 0.1))
            right.yaxis.set_major_formatter("{x:g}%")
            right.set_ylabel("gap to the optimum")
        else:
            _draw_agent(right, curve, difference, paired)
            _draw_levels(right, 0, None)
            right.set_ylabel("cost minus PI*'s" + ("" if is_exact else " (paired, 95%)"))
            _frame_the_trained(right, difference[1:], paired[1:])
        figure.legend(*left.get_legend_handles_labels(), loc="outside lower center", ncols=4)


def _draw_agent(
    axes: "Axes", curve: tuple[CurvePoint, ...], values: np.ndarray, half_widths: np.ndarray
) -> None:
    from matplotlib.ticker import EngFormatter

    steps = np.array([each.steps for each in curve])
    chosen = np.array([each.chosen for each in curve])
    axes.plot(steps, values, ".-", color=COLOURS[0], label="agent", zorder=3)
    band = (values - half_widths, values + half_widths)
    axes.fill_between(steps, *band, color=COLOURS[0], alpha=0.2, linewidth=0)
    ring: dict[str, Any] = {"color": COLOURS[0], "fillstyle": "none", "markersize": 9}
    axes.plot(steps[chosen], values[chosen], "o", label="checkpoint kept", **ring)
    axes.set_xlabel("training slots")
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))


def _draw_levels(axes: "Axes", rule: float, reference: Reference | None, proviso: str = "") -> None:
    axes.axhline(rule, color=COLOURS[1], linestyle="--", label="PI*")
    if reference:
        label = "lower bound" if reference.kind == "bound" else "optimum"
        axes.axhline(reference.cost, color="black", linestyle=":", label=label + proviso)


def _frame_the_trained(axes: "Axes", values: np.ndarray, half_widths: np.ndarray) -> None:
    """Let the untrained agent run off the panel, where it would flatten the rest."""
    ends = np.concatenate([[0], values - half_widths, values + half_widths])
    low, high = np.nanmin(ends), np.nanmax(ends)
    if low < high < np.inf:
        axes.set_ylim(low - 0.1 * (high - low), high + 0.1 * (high - low))
