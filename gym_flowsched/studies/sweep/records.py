"""The rows of a sweep, and their means over seeds."""

import itertools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gym_flowsched.simulation import mean_interval


@dataclass(frozen=True)
class Mean:
    """A policy's figures at a point, over the seeds that finished."""

    scenario: str
    values: dict[str, Any]
    policy: str
    seeds: int
    cost: float
    half_width: float
    """95%: over the seeds for agents trained with several, and otherwise the simulation's."""
    reference: str | None
    reference_cost: float
    blocking: float

    @property
    def gap(self) -> float:
        return self.cost / self.reference_cost - 1 if self.reference_cost > 0 else math.nan


@dataclass(frozen=True)
class SweepFigures:
    folder: Path
    fields: tuple[str, ...]
    """Those that were varied."""
    rows: tuple[dict[str, Any], ...]
    reused: int
    """How many of the rows an earlier run had finished."""

    @property
    def failures(self) -> list[dict[str, Any]]:
        return [row for row in self.rows if row["error"]]


def means(sweep: SweepFigures) -> list[Mean]:
    def place(row: dict[str, Any]) -> tuple[str, dict[str, Any], str]:
        return row["scenario"], {field: row[field] for field in sweep.fields}, row["policy"]

    groups = itertools.groupby((row for row in sweep.rows if not row["error"]), place)
    return [_mean(*where, list(rows)) for where, rows in groups]


def _mean(scenario: str, values: dict[str, Any], policy: str, rows: list[dict[str, Any]]) -> Mean:
    first, costs = rows[0], [row["cost"] for row in rows]
    cost, half_width = mean_interval(costs)
    if not first["agent"] or len(set(costs)) == 1:
        # Only simulation varies, and each seed's replications have already measured how much.
        half_width = math.hypot(*(row["half_width"] for row in rows)) / len(rows)
    has_gaps = all(row["gap"] is not None for row in rows)  # not if a limit is broken
    return Mean(
        scenario,
        values,
        policy,
        seeds=len(rows),
        cost=cost,
        half_width=half_width,
        reference=first["reference"],
        reference_cost=(has_gaps and first["reference_cost"]) or math.nan,
        blocking=float(np.mean([row["blocking"] for row in rows])),
    )
