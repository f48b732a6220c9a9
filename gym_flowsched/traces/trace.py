"""One file's samples, and the record of what reading it left out."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gym_flowsched.errors import FlowSchedError

MAX_BYTES = 4 * 2**30
MAX_ROWS = 50_000_000
MAX_LINE_CHARACTERS = 2**20

LONG_BREAK = 2**20
"""Periods. The gap that stands for a longer one, or for one of unknown length."""
MUCH = 0.1
"""The share of a log's time or rows that a fit leaves out only with a warning."""


@dataclass
class Remarks:
    """What was skipped, as a count and the first line for each reason, and what was assumed."""

    skipped: dict[str, tuple[int, int]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    lost_rows: int = 0
    """Those that were skipped unasked, and may each stand for a sample."""
    lost_time: float = 0.0
    """As a share of the log's."""
    settled: dict[str, Any] = field(default_factory=dict)
    """The reading options that a fit worked out, and that its replay must be told."""

    def skip(self, reason: str, first_line: int, count: int = 1, lost: bool = False) -> None:
        before, line = self.skipped.get(reason, (0, first_line))
        self.skipped[reason] = (before + count, line)
        self.lost_rows += count * lost

    def skip_lines(self, reason: str, lines: NDArray[np.int64], lost: bool = False) -> None:
        if len(lines):
            self.skip(reason, int(lines.min()), len(lines), lost)


@dataclass(frozen=True)
class Measure:
    """What a column's values are."""

    kind: str | None
    bits: float = 1.0
    """For the kind "bps", the bit/s that a value of 1 stands for."""
    guess: str = field(default="", compare=False)
    """What had to be assumed, if anything."""
    certain: bool = field(default=False, compare=False)
    """Whether it is known from the tool that wrote the file."""
    in_rows: bool = field(default=False, compare=False)
    """Whether each row states its unit, so that no option can overrule it."""


MEASURES = {
    **{kind: Measure(kind) for kind in ("cqi", "cqi-256qam", "snr", "snr-linear")},
    **{f"{prefix}bps": Measure("bps", 1000.0**n) for n, prefix in enumerate(("", "k", "m", "g"))},
    "bytes": Measure("bytes"),
}


@dataclass(frozen=True)
class Trace:
    """A file's channels end to end, with a `LONG_BREAK` between each two."""

    path: Path
    column: str
    """The name of what was read, with its unit if the file gives one."""
    values: NDArray[np.float64]
    ticks: NDArray[np.int64]
    """When each sample was taken, in periods. Only samples one tick apart make a transition."""
    period_seconds: float | None
    remarks: Remarks
    measure: Measure
    users: tuple[str, ...] = ()
    seconds: NDArray[np.float64] | None = None
    """How long each value holds, in a log that is weighed by time."""
    rows: NDArray[np.int64] | slice = field(default_factory=lambda: slice(None))
    """The value that each sample has. In a regular log, each value is one sample."""

    @property
    def is_unnamed(self) -> bool:
        """Whether the file has no header, so that its column is known only by position."""
        return self.column.removeprefix("column ").isdecimal()

    @property
    def weights(self) -> NDArray[np.float64]:
        """How long each value holds, in periods."""
        if self.seconds is None:
            return np.ones(len(self.values))
        return self.seconds / (self.period_seconds or 1)

    @property
    def joined(self) -> NDArray[np.bool_]:
        """Whether each sample but the last is followed directly by the next."""
        return np.diff(self.ticks) == 1

    def in_decibels(self) -> "Trace":
        """From power ratios. A ratio of 0 becomes −100 dB."""
        if (lowest := self.values.min(initial=0)) < 0:
            raise FlowSchedError(
                f"{self.column} is {lowest:g} in {self.path.name}, which a power ratio cannot be; "
                "pass --measure snr if it is in dB, or --missing if nothing was measured."
            )
        return replace(self, values=10 * np.log10(np.maximum(self.values, 1e-10)))

    def per_second(self) -> "Trace":
        """From amounts, such as bytes, which uneven steps make unlike."""
        seconds = self.weights * (self.period_seconds or 1)
        return replace(self, column=f"{self.column} per second", values=self.values / seconds)

    def conditions(self, thresholds: tuple[float, ...]) -> NDArray[np.int8]:
        return np.searchsorted(thresholds, self.values, side="right").astype(np.int8)
