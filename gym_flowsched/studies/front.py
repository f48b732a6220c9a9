"""`pareto_front`: the exact trade between the classes' costs, with policies beside it."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gym_flowsched import exact
from gym_flowsched._util.output import plain
from gym_flowsched._util.result import Result
from gym_flowsched._util.tables import number, paragraph, table_text
from gym_flowsched._version import __version__
from gym_flowsched.comparing import Policies, compare, load_setting
from gym_flowsched.envs.aliases import ScenarioOrEnv
from gym_flowsched.exact.convex_coverage import FRONT_TOLERANCE, check_front_size
from gym_flowsched.metrics import Performance
from gym_flowsched.studies.front_points import MUCH_BLOCKING, FrontPoints

FORMAT_VERSION = 1
_MOST_ROWS = 40
_NEAR, _MUCH_SAVING = 0.02, 0.05
_ON_LIMITS = re.compile(r"mixture of the (\d+ )?rules|breaks a limit")


@dataclass(frozen=True)
class Front(FrontPoints, Result):
    """What `pareto_front` returns. Printing it shows the points, and `plot` draws them."""

    def __str__(self) -> str:
        tables = [self._points_table(), *([self._policies_table()] if self.comparison else [])]
        heading = (
            f"{self.scenario.name or 'scenario'}: each class's cost at the {len(self.points)} "
            f"points of the front, which is exact to {100 * self.tolerance:g}%"
        )
        return "\n\n".join([paragraph(heading), *tables, *map(paragraph, self.notes)])

    @property
    def notes(self) -> tuple[str, ...]:
        notes = [*self.scenario.limits_ignored_by("The front")]
        if self.by_blocking.any():
            notes.append(
                f"* is bought by blocking: a class's blocked share is over {100 * MUCH_BLOCKING:g} "
                "percentage point higher than at the point that blocks least. A higher "
                "blocking_cost makes that less of a gain."
            )
        if len(self.points) > _MOST_ROWS:
            notes.append("The table has only some of the points; the JSON has them all.")
        if self.comparison is None:
            return tuple(notes)
        for name, own in self.policies.items():
            if self.distance(own) < _NEAR and (saving := self.free_saving(own)) > _MUCH_SAVING:
                notes.append(
                    f"{name} is not on the front, despite its small gap: it serves only some "
                    f"classes well. The front costs {saving:.0%} less with no class worse off."
                )
        if broken := [each.name for each in self.comparison.policies if each.meets_limits is False]:
            notes.append(f"These break a limit: {', '.join(broken)}.")
        # The front shows neither a mixture nor gaps to the optimum under the limits.
        others = [each for each in self.comparison.notes if not _ON_LIMITS.search(each)]
        return (*notes, *others)

    def _points_table(self) -> str:
        rows = [
            [
                *(number(each.cost, ".5g") for each in (*point.by_class, point.total)),
                f"{max(each.blocking for each in point.by_class):.2%}{'*' if is_bought else ' '}",
            ]
            for point, is_bought in zip(self.points, self.by_blocking, strict=True)
        ]
        header = [*self.scenario.per_class("name"), "sum", "most blocking"]
        return table_text(header, rows[:: -(-len(rows) // _MOST_ROWS)], left=())

    def _policies_table(self) -> str:
        rows = [
            [
                name,
                *(number(each.cost, ".5g") for each in own.by_class),
                f"{self.distance(own):.2%}",
            ]
            for name, own in self.policies.items()
        ]
        return table_text(["policy", *self.scenario.per_class("name"), "gap to the front"], rows)

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draw the front and the policies into a PNG, PDF or SVG file."""
        from gym_flowsched.studies.front_plot import plot_front

        plot_front(self, Path(path))

    def to_dict(self) -> dict[str, Any]:
        """What `flowsched front --json` prints."""

        def figures(own: Performance) -> dict[str, Any]:
            keys = {"costs": "cost", "delays": "delay", "blocking": "blocking"}
            return {key: [getattr(each, keys[key]) for each in own.by_class] for key in keys}

        points = zip(self.points, self.by_blocking.tolist(), strict=True)
        return plain(
            {
                "version": FORMAT_VERSION,
                "package_version": __version__,
                "scenario": self.scenario.to_dict(),
                "discount": self.discount,
                "tolerance": self.tolerance,
                "points": [figures(own) | {"by_blocking": bought} for own, bought in points],
                "method": self.comparison and self.comparison.method,
                "policies": [
                    {"name": name, **figures(own), "gap_to_front": self.distance(own)}
                    for name, own in self.policies.items()
                ],
                "notes": list(self.notes),
            }
        )


def pareto_front(
    scenario: ScenarioOrEnv,
    policies: Policies | None = None,
    *,
    discount: float = 1.0,
    tolerance: float = FRONT_TOLERANCE,
    max_states: int | None = None,
    progress: bool = False,
) -> Front:
    """The classes' costs that no policy can improve on for one class without harming another.

    For any weights on the classes, the best of the front's `costs` is within `tolerance` of the
    best that any policy can do. The scenario's limits play no part in it.

    Args:
        scenario: One with two to four classes, or your own environment of one, as for `compare`.
        policies: Those to put beside the front, as for `compare`. By default they are the rules,
            and `[]` gives none.
        discount: β from 0 to 1; 1 is the mean cost.
        tolerance: A share of the weighted cost. A larger one gives fewer points, sooner.
        max_states: The most states to solve. By default it is 1,000,000 for two classes, 30,000
            for three and 1,500 for four.
        progress: Show progress bars, if at a terminal.

    Example:
        ```python
        front = pareto_front("short-queues", ["pi-star", "cmu"])
        print((front.costs @ [0.9, 0.1]).min())
        front.plot("front.png")
        ```
    """
    system, comparison = load_setting(scenario).scenario, None
    check_front_size(system, max_states)
    if not (isinstance(policies, list | tuple | dict) and not policies):
        # Under limits, the reference is their optimum, which the picture marks.
        options: dict[str, Any] = {"discount": discount, "reference": bool(system.limits)}
        comparison = compare(scenario, policies, progress=progress, **options)
    points = exact.convex_coverage(
        system, discount=discount, tolerance=tolerance, max_states=max_states, progress=progress
    )
    return Front(system, discount, tolerance, tuple(points), comparison)
