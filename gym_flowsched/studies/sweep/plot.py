"""A sweep's plot: the first varied field along the axis, and a panel for each of the rest."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gym_flowsched._util.plotting import COLOURS, figure_file
from gym_flowsched.studies.sweep.grid import point_text, value_text
from gym_flowsched.studies.sweep.records import Mean, SweepFigures, means

_MAX_PANELS = 12
_PANELS_ACROSS = 3
_MARKERS = "osD^vPX"
_DASHES = ("-", "--", ":")
# Values that span this factor or more get a logarithmic axis.
_WIDE_RANGE = 50


def plot_sweep(sweep: SweepFigures, path: Path) -> None:
    """Gaps if every point has a reference, and otherwise costs."""
    averaged = means(sweep)
    along = next((f for f in sweep.fields if len({value_text(r[f]) for r in sweep.rows}) > 1), None)
    panels: dict[str, list[Mean]] = defaultdict(list)
    for mean in averaged:
        others = {field: value for field, value in mean.values.items() if field != along}
        panels[point_text(mean.scenario, others).replace(",", ", ") if along else ""].append(mean)
    shown = list(panels.items())[:_MAX_PANELS] or [("No job has finished.", [])]
    policies = list(dict.fromkeys(mean.policy for mean in averaged))
    as_gaps = all(mean.reference_cost > 0 for mean in averaged)

    across = min(len(shown), _PANELS_ACROSS)
    down = -(-len(shown) // across)
    with figure_file(path, (2.5 + 3.2 * across, 0.8 + 2.6 * down)) as figure:
        lines: dict[str, Any] = {}
        for number, (title, panel) in enumerate(shown, 1):
            axes = figure.add_subplot(down, across, number)
            axes.set_title(title, fontsize="medium", wrap=True)
            axes.set(xlabel=along or "scenario", ylabel=_measure(panel) if as_gaps else "cost")
            lines |= _draw_panel(axes, panel, along, policies, as_gaps)
        figure.legend(lines.values(), lines, loc="outside right upper")
        if len(panels) > len(shown):
            figure.suptitle(f"The first {len(shown)} of {len(panels)} panels")


def _measure(panel: list[Mean]) -> str:
    kinds = sorted({str(mean.reference) for mean in panel}, reverse=True)
    return f"gap to the {' or '.join(kinds)} (%)"


def _draw_panel(
    axes: Axes, panel: list[Mean], along: str | None, policies: list[str], as_gaps: bool
) -> dict[str, Any]:
    places = [mean.values[along] if along else mean.scenario for mean in panel]
    is_numeric = all(type(place) in (int, float) for place in places)
    if is_numeric:
        positions = np.array(places, float)
        if places and 0 < _WIDE_RANGE * positions.min() <= positions.max():
            axes.set_xscale("log")
        elif all(isinstance(place, int) for place in places):
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        labels = list(dict.fromkeys(map(value_text, places)))
        positions = np.array([labels.index(value_text(place)) for place in places], float)
        axes.set_xticks(range(len(labels)), labels, rotation=20, ha="right")
        axes.set_xlim(-0.5, len(labels) - 0.5)

    lines = {}
    for number, policy in enumerate(policies):
        own = [index for index in np.argsort(positions) if panel[index].policy == policy]
        if not own:
            continue
        heights, widths = np.array([_height(panel[index], as_gaps) for index in own]).T
        lines[policy] = axes.errorbar(
            positions[own] + (0 if is_numeric else 0.6 * ((number + 0.5) / len(policies) - 0.5)),
            heights,
            widths,
            color=COLOURS[number % len(COLOURS)],
            marker=_MARKERS[number % len(_MARKERS)],
            # Hollow and of different sizes, as rules often tie exactly.
            markersize=8 - 4 * number / len(policies),
            markerfacecolor="none",
            linewidth=1.2,
            linestyle=_DASHES[number % len(_DASHES)] if is_numeric else "none",
        )
    return lines


def _height(mean: Mean, as_gap: bool) -> tuple[float, float]:
    if as_gap:
        return 100 * mean.gap, 100 * mean.half_width / mean.reference_cost
    return mean.cost, mean.half_width
