"""A comparison's plot: each policy's cost beside the optimum or its bound."""

import math
from pathlib import Path
from typing import Any

from gym_flowsched._util.plotting import COLOURS, figure_file
from gym_flowsched.comparing.records import ComparisonFigures

_MEETS: dict[str, Any] = {"fmt": "o", "color": COLOURS[0]}


def plot_comparison(comparison: ComparisonFigures, path: Path) -> None:
    policies, reference = comparison.policies, comparison.reference
    with figure_file(path, (6, 1.2 + 0.28 * len(policies))) as figure:
        axes = figure.subplots()
        for row, each in enumerate(policies):
            if math.isfinite(each.cost):
                width = each.half_width if math.isfinite(each.half_width) else 0
                style = {"fmt": "x", "color": COLOURS[1]} if each.meets_limits is False else _MEETS
                axes.errorbar(each.cost, row, xerr=width, **style)
        if any(each.meets_limits is False for each in policies):
            axes.plot([], [], "x", color=COLOURS[1], label="breaks a limit")
        if mixture := comparison.mixture:
            axes.axvline(mixture.cost, color=COLOURS[7], linestyle="--", label="mixture of rules")
        if reference and math.isfinite(reference.cost):
            axes.axvline(reference.cost, color=COLOURS[2], label=reference.kind)
        if axes.get_legend_handles_labels()[0]:
            figure.legend(loc="outside right upper")
        axes.set_yticks(range(len(policies)), [each.name for each in policies])
        axes.set(ylim=(len(policies) - 0.5, -0.5), title=comparison.scenario.name)
        is_exact = comparison.method == "exact"
        axes.set_xlabel("exact cost" if is_exact else "simulated cost, with 95% intervals")
