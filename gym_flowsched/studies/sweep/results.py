"""The rows of a sweep, and their means over seeds."""

import itertools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gym_flowsched import __version__
from gym_flowsched.simulation import mean_interval
from gym_flowsched.studies.sweep.grid import point_text, value_text
from gym_flowsched.studies.sweep.store import FORMAT_VERSION
from gym_flowsched.tables import number, paragraph, table_text, with_interval

_FAILURES_SHOWN = 10


@dataclass(frozen=True)
class Mean:
    """A policy's figures at a point, over the seeds that finished."""

    scenario: str
    values: dict[str, Any]
    policy: str
    seeds: int
    cost: float
    half_width: float
    """95%: over the seeds if their costs differ, and otherwise that of the one run."""
    reference: str | None
    reference_cost: float
    blocking: float

    @property
    def gap(self) -> float:
        return self.cost / self.reference_cost - 1 if self.reference_cost > 0 else math.nan


@dataclass(frozen=True)
class Sweep:
    """`rows` are those of sweep.csv, in the grid's order: `pandas.DataFrame` takes them."""

    folder: Path
    fields: tuple[str, ...]
    """Those that were varied."""
    rows: tuple[dict[str, Any], ...]
    reused: int
    """How many of the rows an earlier run had finished."""

    @property
    def failures(self) -> list[dict[str, Any]]:
        return [row for row in self.rows if row["error"]]

    def to_dict(self) -> dict[str, Any]:
        """What `flowsched sweep --json` prints."""
        return {
            "version": FORMAT_VERSION,
            "package_version": __version__,
            "folder": str(self.folder),
            "fields": self.fields,
            "reused": self.reused,
            "failed": len(self.failures),
            "rows": self.rows,
        }


def means(sweep: Sweep) -> list[Mean]:
    def place(row: dict[str, Any]) -> tuple[str, dict[str, Any], str]:
        return row["scenario"], {field: row[field] for field in sweep.fields}, row["policy"]

    result = []
    for where, group in itertools.groupby((row for row in sweep.rows if not row["error"]), place):
        rows = list(group)
        first, costs = rows[0], [row["cost"] for row in rows]
        interval = mean_interval(costs) if len(set(costs)) > 1 else (costs[0], first["half_width"])
        reference = (first["reference"], first["reference_cost"] or math.nan)
        blocking = float(np.mean([row["blocking"] for row in rows]))
        result.append(Mean(*where, len(rows), *interval, *reference, blocking))
    return result


def sweep_text(sweep: Sweep) -> str:
    """The means, the failures and where the files are."""
    averaged = means(sweep)
    rows = [
        [
            " ".join([mean.scenario, *map(value_text, mean.values.values())]),
            mean.policy,
            str(mean.seeds),
            with_interval(mean.cost, mean.half_width),
            number(mean.gap, ".2%") + ("*" if mean.reference == "bound" else ""),
            number(mean.blocking, ".2%"),
        ]
        for mean in averaged
    ]
    header = [" ".join(["scenario", *sweep.fields]), "policy", "seeds", "cost", "gap", "blocking"]
    notes = []
    if any(mean.half_width for mean in averaged):
        notes.append("± is a 95% interval: over the seeds where there are several.")
    if any(mean.reference == "bound" for mean in averaged):
        notes.append("* is a gap to a lower bound, and so at least the gap to the optimum.")
    for row in sweep.failures[:_FAILURES_SHOWN]:
        where = point_text(row["scenario"], {field: row[field] for field in sweep.fields})
        notes.append(f"Failed: {row['policy']} on {where} with seed {row['seed']}: {row['error']}")
    failed = len(sweep.failures)
    notes.append(
        f"Cells: {len(sweep.rows) - failed - sweep.reused} computed, {sweep.reused} reused, "
        f"{failed} failed. The rows and the plot are in {sweep.folder}."
    )
    tables = [table_text(header, rows, left=(0, 1))] if rows else []
    return "\n\n".join([*tables, *map(paragraph, notes)])
