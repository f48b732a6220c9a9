"""Generalisation: a policy's exact gaps to the optimum on held-out scenarios."""

import functools
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean, median
from typing import Any, cast

from gym_flowsched import exact
from gym_flowsched._util.progress import progress_bar
from gym_flowsched._util.result import Result
from gym_flowsched._util.tables import paragraph, table_text
from gym_flowsched.baselines.rule import Rule
from gym_flowsched.comparing import (
    NoExactCostError,
    PolicyLike,
    Setting,
    bind_policy,
    exact_evaluation,
)
from gym_flowsched.envs import Views
from gym_flowsched.errors import FlowSchedError
from gym_flowsched.scenario import Scenario, ScenarioLike, held_out_scenarios, load_scenario

_LEAST_SHOWN = 0.001
"""In percent. A logarithmic axis has no zero, so smaller gaps are drawn here."""


@dataclass(frozen=True)
class HeldOutGaps(Result):
    """A policy's exact figures. Each tuple has an entry for each scenario."""

    names: tuple[str, ...]
    costs: tuple[float, ...]
    optima: tuple[float, ...]
    blocking: tuple[float, ...]
    """The share of arrivals that is blocked."""
    notes: tuple[str, ...] = ()
    """On the policy, as `compare` gives them."""

    @property
    def gaps(self) -> tuple[float, ...]:
        """cost / optimum − 1, so 0.01 is 1%."""
        pairs = zip(self.costs, self.optima, strict=True)
        return tuple(max(cost / optimum - 1, 0.0) for cost, optimum in pairs)

    @property
    def mean_gap(self) -> float:
        return fmean(self.gaps)

    @property
    def worst_gap(self) -> float:
        return max(self.gaps)

    def __str__(self) -> str:
        return gaps_text({"the policy": self})

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draw the gaps, from the smallest to the largest, into a PNG, PDF or SVG file."""
        from gym_flowsched._util.plotting import figure_file

        with figure_file(Path(path), (5, 3)) as figure:
            axes = figure.subplots()
            axes.bar(range(len(self.gaps)), sorted(100 * gap for gap in self.gaps))
            axes.set(xticks=[], ylabel="gap to the optimum (%)", title=f"mean {self.mean_gap:.2%}")
            axes.set_xlabel(f"{len(self.gaps)} held-out scenarios, by gap")

    def to_dict(self) -> dict[str, Any]:
        columns = ("names", "costs", "optima", "gaps", "blocking", "notes")
        lists = {name: list(getattr(self, name)) for name in columns}
        return {"mean_gap": self.mean_gap, "worst_gap": self.worst_gap, **lists}


def gaps_text(results: Mapping[str, HeldOutGaps]) -> str:
    """A table of policies' results on the same scenarios, by label."""
    rows, notes = [], []
    for label, each in results.items():
        gaps = (each.mean_gap, median(each.gaps), each.worst_gap)
        rows.append([label, *(f"{gap:.3%}" for gap in gaps), f"{fmean(each.blocking):.2%}"])
        notes += [paragraph(f"For {label}, {note}") for note in each.notes]
    table = table_text(["policy", "mean gap", "median gap", "worst gap", "mean blocking"], rows)
    return "\n\n".join([f"{len(each.gaps)} held-out scenarios, exact", table, *notes])


def held_out_gaps(
    policy: PolicyLike,
    scenarios: Iterable[ScenarioLike] | None = None,
    *,
    views: Views | None = None,
    per_scenario: bool = False,
    progress: bool = False,
) -> HeldOutGaps:
    """A policy's exact gap on each held-out scenario of `FlowSched-Mixed-v0`.

    Args:
        policy: One policy, of any kind that `compare` takes. It must have an exact cost: it keeps
            no memory, and reads no feature but `parameters`. A name is resolved anew for each
            scenario.
        scenarios: Other solvable scenarios to use instead.
        views: The observation, action and features of a policy that does not carry its own.
        per_scenario: Whether `policy` is a function that makes the policy for a `Scenario`.
        progress: Whether to show a progress bar.

    Example:
        ```pycon
        >>> f"{held_out_gaps('pi-star').mean_gap:.1%}"
        '8.6%'
        ```
    """
    chosen = held_out_scenarios() if scenarios is None else [*map(load_scenario, scenarios)]
    if not chosen:
        raise FlowSchedError("there are no scenarios; give at least one, or None for the usual.")
    if isinstance(policy, Rule):
        raise FlowSchedError(
            f"this {policy.name} was made for one scenario; give its name, or a function that "
            "makes it and per_scenario=True."
        )
    if per_scenario and not callable(policy):
        raise FlowSchedError("with per_scenario=True, give one function that makes the policy.")
    rows, notes = [], {}  # type: ignore[var-annotated]
    with progress_bar("evaluating", len(chosen), progress) as report:
        for number, scenario in enumerate(chosen, 1):
            name, optimum = scenario.name or f"scenario {number}", _optimum(scenario)
            made = cast(Any, policy)(scenario) if per_scenario else policy
            actor = bind_policy(made, Setting(scenario, None), views=views)
            actor.is_brief = number > 1 and not per_scenario
            try:
                result = exact_evaluation(scenario, actor)
            except NoExactCostError as error:
                raise NoExactCostError(
                    f"the policy has no exact cost on {name}: {error}. Simulate it with compare."
                ) from None
            rows.append((name, result.cost, optimum, result.performance.total.blocking))
            # Notes that differ only in a scenario's figures are given once.
            notes = {re.sub(r"[\d.]+", "", note): note for note in actor.notes} | notes
            report(number)
    names, costs, optima, blocking = zip(*rows, strict=True)
    return HeldOutGaps(names, costs, optima, blocking, tuple(notes.values()))


@functools.lru_cache(maxsize=1024)
def _optimum(scenario: Scenario) -> float:
    if scenario.limits:
        raise FlowSchedError(
            f"{scenario.name or 'a scenario'} has limits, and a policy that breaks one has no gap; "
            "use compare, or scenario.without_limits()."
        )
    solution = exact.solve(scenario)
    if not (solution.converged and 0 < solution.cost < float("inf")):
        raise FlowSchedError(
            f"the optimum of {scenario.name or 'a scenario'} is from {solution.lower:.8g} to "
            f"{solution.upper:.8g}, which gives no exact gap; leave that scenario out."
        )
    return solution.cost


def plot_gaps(results: Mapping[str, HeldOutGaps], path: str | os.PathLike[str]) -> None:
    """Draw each policy's gap against the last one's, with a dot for each scenario.

    Args:
        results: Two or more policies' results on the same scenarios, by label.
        path: A PNG, PDF or SVG file.
    """
    from gym_flowsched._util.plotting import figure_file

    if len(results) < 2 or len({each.optima for each in results.values()}) > 1:
        raise FlowSchedError("the picture needs two or more policies on the same scenarios.")
    percents = {
        label: [max(100 * gap, _LEAST_SHOWN) for gap in each.gaps]
        for label, each in results.items()
    }
    *labels, reference = percents
    limits = _LEAST_SHOWN / 1.5, 2 * max(1, *map(max, percents.values()))
    with figure_file(Path(path), (4.8, 4.6)) as figure:
        axes = figure.subplots()
        axes.plot(limits, limits, color="0.6", linewidth=1, label="equal gaps")
        for label in labels:
            text = f"{label}: mean {results[label].mean_gap:.2%}"
            axes.scatter(percents[reference], percents[label], 14, alpha=0.7, lw=0, label=text)
        axes.set(xscale="log", yscale="log", xlim=limits, ylim=limits, aspect="equal")
        axes.set_xlabel(f"gap of {reference} (mean {results[reference].mean_gap:.2%})")
        axes.set_ylabel(f"gap of {labels[0]}" if len(labels) == 1 else "gap")
        axes.set_title(f"{len(percents[reference])} held-out scenarios")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(lambda x, _: f"{'≤' * int(x < 2 * _LEAST_SHOWN)}{x:g}%")
        axes.legend(loc="upper left")
