"""A Pareto front's picture: a panel for each pair of classes, with the policies beside it."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from gym_flowsched._util.plotting import COLOURS, figure_file
from gym_flowsched.baselines import RULE_NAMES
from gym_flowsched.studies.front_points import FrontPoints, class_costs

_RULE_MARKERS = "sDv^<>pxdho1"
_OWN_COLOURS = (COLOURS[2], COLOURS[3], COLOURS[4], COLOURS[5])
_STEPS_AN_EDGE = 16


def plot_front(front: FrontPoints, path: Path) -> None:
    pairs = list(itertools.combinations(range(len(front.scenario.classes)), 2))
    columns, rows = min(len(pairs), 3), -(-len(pairs) // 3)
    width = 5.2 if len(pairs) == 1 else 3.4 * columns
    with figure_file(path, (width + 2.2, 4.6 if rows == 1 else 6.6)) as figure:
        panels = figure.subplots(rows, columns, squeeze=False).ravel()
        for axes, pair in zip(panels, pairs, strict=True):
            _draw_front(axes, front, list(pair))
            _draw_policies(axes, front, list(pair))
            _label(axes, front, list(pair))
        title = f"{front.scenario.name or 'scenario'}: the exact Pareto front"
        panels[0].set_title(title + ", seen from each side" * (len(pairs) > 1), loc="left")
        handles, labels = panels[0].get_legend_handles_labels()
        # A legend would leave out a name that starts with an underscore.
        figure.legend(
            handles, [each.removeprefix(" ") for each in labels], loc="outside right upper"
        )


def _draw_front(axes: Axes, front: FrontPoints, pair: list[int]) -> None:
    costs, bought = front.costs[:, pair], front.by_blocking
    if len(front.scenario.classes) == 2:
        # Mixtures of neighbours are straight lines, which logarithmic axes bend.
        corners = np.arange(len(costs))
        along = np.linspace(0, corners[-1], _STEPS_AN_EDGE * corners[-1] + 1)
        axes.plot(*(np.interp(along, corners, each) for each in costs.T), color=COLOURS[0], lw=1)
    size = 4 if len(costs) < 100 else 2
    axes.plot(*costs[~bought].T, "o", color=COLOURS[0], markersize=size, label="front")
    if bought.any():
        hollow: dict[str, Any] = {
            "color": COLOURS[1],
            "markerfacecolor": "white",
            "markersize": size,
        }
        axes.plot(*costs[bought].T, "o", label="front, bought by blocking", **hollow)


def _draw_policies(axes: Axes, front: FrontPoints, pair: list[int]) -> None:
    markers, colours = itertools.cycle(_RULE_MARKERS), itertools.cycle(_OWN_COLOURS)
    for name, performance in front.policies.items():
        if name.partition(":")[0] in RULE_NAMES:
            colour = "black" if name == "pi-star" else "#777777"
            style: dict[str, Any] = {"marker": next(markers), "color": colour, "fillstyle": "none"}
            if name == "pi-star":  # it often shares its point with other rules
                style |= {"markersize": 10, "zorder": 2.5}
        else:
            style = {"marker": "*", "color": next(colours), "markersize": 13, "zorder": 3}
        label = name if len(name) < 28 else f"...{name[-24:]}"
        axes.plot(*class_costs(performance)[pair], linestyle="", label=f" {label}", **style)
    reference = front.comparison.reference if front.comparison else None
    if reference and reference.performance:
        cross: dict[str, Any] = {"color": "black", "markersize": 14, "zorder": 4}
        where = class_costs(reference.performance)[pair]
        axes.plot(*where, "+", label="optimum under the limits", **cross)


def _label(axes: Axes, front: FrontPoints, pair: list[int]) -> None:
    """A class's cost can span a wide range, most of it where the other is starved."""
    everything = np.vstack([front.costs, *map(class_costs, front.policies.values())])
    for axis, position in zip((axes.xaxis, axes.yaxis), pair, strict=True):
        axis.set_label_text(f"cost of class {front.scenario.classes[position].name}")
        costs = everything[:, position]
        if 0 < 5 * costs.min() < costs.max():
            (axes.set_xscale if axis is axes.xaxis else axes.set_yscale)("log")
            axis.set_label_text(f"{axis.get_label_text()} (log scale)")
            is_narrow = costs.max() < 300 * costs.min()
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if is_narrow else (1,)))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())
