"""The result of a sweep, and its table."""

import os
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gym_flowsched._util.result import Result
from gym_flowsched._util.tables import number, paragraph, table_text, with_interval
from gym_flowsched._version import __version__
from gym_flowsched.studies.sweep.grid import point_text, value_text
from gym_flowsched.studies.sweep.records import SweepFigures, means
from gym_flowsched.studies.sweep.store import FORMAT_VERSION

_NOTES_SHOWN = 5


@dataclass(frozen=True)
class Sweep(SweepFigures, Result):
    """`rows` are those of sweep.csv, in the grid's order: `pandas.DataFrame` takes them."""

    def __str__(self) -> str:
        return sweep_text(self)

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draw the means into a PNG, PDF or SVG file."""
        from gym_flowsched.studies.sweep.plot import plot_sweep

        plot_sweep(self, Path(path))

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
        notes.append("± is a 95% interval; for trained agents it is over the seeds, if several.")
    if any(mean.reference == "bound" for mean in averaged):
        notes.append("* is a gap to a lower bound, and so at least the gap to the optimum.")
    if any("Overloaded" in (row["notes"] or "") for row in sweep.rows):
        notes.append("Some points are overloaded, where blocking lowers the cost; see the CSV.")
    if any("breaks a limit" in (row["notes"] or "") for row in sweep.rows):
        notes.append("A policy that breaks a limit, with any of its seeds, gets no gap.")
    notes += _policy_notes(sweep) + _failure_notes(sweep)
    failed = len(sweep.failures)
    notes.append(
        f"Jobs: {len(sweep.rows) - failed - sweep.reused} computed, {sweep.reused} reused, "
        f"{failed} failed. The rows and the plot are in {sweep.folder}."
    )
    tables = [table_text(header, rows, left=(0, 1))] if rows else []
    return "\n\n".join([*tables, *map(paragraph, notes)])


def _policy_notes(sweep: Sweep) -> list[str]:
    """The first remark on each policy, such as that its run is unfinished."""
    firsts: dict[str, str] = {}
    for row in sweep.rows:
        _, opening, rest = (row["notes"] or "").partition(f"For {row['policy']}, ")
        if opening:
            firsts.setdefault(opening, f"{opening}{rest.partition('. ')[0].removesuffix('.')}.")
    return [*firsts.values(), "The CSV has all the notes of each row."] if firsts else []


def _failure_notes(sweep: Sweep) -> list[str]:
    rows_of = defaultdict(list)
    for row in sweep.failures:
        rows_of[row["error"]].append(row)
    notes = []
    for error, (row, *others) in list(rows_of.items())[:_NOTES_SHOWN]:
        where = point_text(row["scenario"], {field: row[field] for field in sweep.fields})
        more = f", and {len(others)} more" if others else ""
        notes.append(f"Failed: {row['policy']} on {where} with seed {row['seed']}{more}: {error}")
    return notes
