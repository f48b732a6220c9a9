"""One file's samples, and the record of what reading it left out."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

MAX_BYTES = 4 * 2**30
MAX_ROWS = 50_000_000
MAX_LINE_CHARACTERS = 2**20

LONG_BREAK = 2**20
"""Periods. The gap that stands for a longer one, or for one of unknown length."""


@dataclass
class Remarks:
    """What was skipped, as a count and the first line for each reason, and what was assumed."""

    skipped: dict[str, tuple[int, int]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def skip(self, reason: str, first_line: int, count: int = 1) -> None:
        before, line = self.skipped.get(reason, (0, first_line))
        self.skipped[reason] = (before + count, line)

    def skip_lines(self, reason: str, lines: NDArray[np.int64]) -> None:
        if len(lines):
            self.skip(reason, int(lines[0]), len(lines))


@dataclass(frozen=True)
class Trace:
    path: Path
    column: str
    """The name of what was read, with its unit if the file gives one."""
    values: NDArray[np.float64]
    ticks: NDArray[np.int64]
    """When each value was taken, in periods. Only values one tick apart make a transition."""
    period_seconds: float | None
    remarks: Remarks

    @property
    def joined(self) -> NDArray[np.bool_]:
        """Whether each sample but the last is followed directly by the next."""
        return np.diff(self.ticks) == 1

    def conditions(self, thresholds: tuple[float, ...]) -> NDArray[np.int8]:
        return np.searchsorted(thresholds, self.values, side="right").astype(np.int8)
