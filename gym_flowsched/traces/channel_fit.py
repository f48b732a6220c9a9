"""The Markov channel that was fitted to a trace, and its report."""

import itertools
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gym_flowsched._util.result import Result
from gym_flowsched._util.tables import number, paragraph, table_text
from gym_flowsched.scenario import Replay
from gym_flowsched.traces.autocorrelation import Curve
from gym_flowsched.traces.option_names import for_caller

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Skipped:
    path: str
    reason: str
    count: int
    first_line: int


@dataclass(frozen=True, eq=False)
class ChannelFit(Result):
    """A Markov chain fitted to traces. Conditions are numbered from 0, worst first."""

    replay: Replay
    """The files, how they were read, and the thresholds: a class's `replay` as it is."""
    column: str
    period_seconds: float | None
    """None for a log without times, unless it was given."""
    samples: NDArray[np.int64]
    """In each condition. An uneven log is sampled once a period."""
    counts: NDArray[np.int64]
    """The transitions seen, from the row's condition to the column's."""
    transition: NDArray[np.float64]
    """Over one sample period."""
    lower: NDArray[np.float64]
    upper: NDArray[np.float64]
    """Wilson's 95% interval for each entry, which holds if the trace is a Markov chain."""
    steady_state: NDArray[np.float64]
    rates_bps: NDArray[np.float64] | None
    rate_basis: str
    """How the rates were found, or why there are none."""
    skipped: tuple[Skipped, ...]
    notes: tuple[str, ...]
    autocorrelation: Curve = field(repr=False)
    stay_survival: tuple[Curve, ...] = field(repr=False)
    users: tuple[str, ...] = ()
    """Those whose transitions were pooled, if the log names them."""
    mean_rate_bps: float | None = None
    """Of the log itself, over the time that was fitted."""
    measured_replay: Replay | None = None
    """`replay` at each sample's own rate; None if the samples have no rates."""

    @property
    def thresholds(self) -> tuple[float, ...]:
        return self.replay.thresholds

    @property
    def mean_stay_periods(self) -> NDArray[np.float64]:
        return 1 / (1 - np.diag(self.transition))

    def __str__(self) -> str:
        return fit_text(self)

    def to_dict(self) -> dict[str, Any]:
        """What `flowsched fit --json` prints."""
        stays = self.mean_stay_periods
        arrays = ("samples", "counts", "transition", "lower", "upper", "steady_state")
        period = self.period_seconds
        return {
            "version": FORMAT_VERSION,
            "paths": list(self.replay.paths),
            "held_out": list(self.replay.held_out),
            "column": self.column,
            "users": list(self.users),
            "thresholds": list(self.thresholds),
            "timing": self.replay.timing or "regular",
            "period_seconds": period,
            **{name: getattr(self, name).tolist() for name in arrays},
            "mean_stay_periods": stays.tolist(),
            "mean_stay_seconds": None if period is None else (stays * period).tolist(),
            "rates_bps": None if self.rates_bps is None else self.rates_bps.tolist(),
            "mean_rate_bps": self.mean_rate_bps,
            "rate_basis": self.rate_basis,
            "skipped": [asdict(each) for each in self.skipped],
            "notes": list(self.notes),
        }

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draw the trace's autocorrelation and stay lengths against the model's.

        Args:
            path: A PNG, PDF or SVG file.
        """
        from gym_flowsched.traces.plot import draw_memory

        draw_memory(Path(path), self.autocorrelation, self.stay_survival, self.period_seconds)


def condition_spans(thresholds: tuple[float, ...]) -> list[str]:
    """The values of each condition, in words."""
    cuts = [f"{threshold:.10g}" for threshold in thresholds]
    inner = [f"{low} to under {high}" for low, high in itertools.pairwise(cuts)]
    return [f"under {cuts[0]}", *inner, f"{cuts[-1]} or more"]


def fit_text(fit: ChannelFit) -> str:
    period = fit.period_seconds
    spacing = (
        f"one every {period:g} s" if period else for_caller("with no times (--period gives them)")
    )
    how = "taken as regular" if fit.replay.timing in (None, "regular") else "weighed by time"
    unit = " (in dB)" if fit.replay.linear_snr else ""
    users = f" from {len(fit.users):,} users" if len(fit.users) > 1 else ""
    mean = f"The log's mean is {fit.mean_rate_bps / 1e6:.4g} Mbit/s. " if fit.mean_rate_bps else ""
    read = f"{fit.samples.sum():,} samples of {fit.column}{unit}{users}, {how}, {spacing}."
    if held_out := fit.replay.held_out:
        read += (
            f" Of the logs, {len(fit.replay.paths):,} were fitted and {len(held_out):,} held out."
        )
    parts = [
        paragraph(read),
        _conditions_table(fit),
        paragraph(mean + fit.rate_basis),
        _transitions_table(fit),
        _skipped_table(fit) if fit.skipped else "Nothing was skipped.",
        *map(paragraph, fit.notes),
    ]
    return "\n\n".join(parts)


def _conditions_table(fit: ChannelFit) -> str:
    stay_unit = "s" if fit.period_seconds else "samples"
    stays = fit.mean_stay_periods * (fit.period_seconds or 1)
    return table_text(
        ["condition", "values", "samples", "steady state", f"mean stay ({stay_unit})", "Mbit/s"],
        [
            [
                str(condition),
                span,
                f"{fit.samples[condition]:,}",
                number(fit.steady_state[condition], ".3f"),
                number(stays[condition], ".4g"),
                number(None if fit.rates_bps is None else fit.rates_bps[condition] / 1e6, ".4g"),
            ]
            for condition, span in enumerate(condition_spans(fit.thresholds))
        ],
        left=(0, 1),
    )


def _transitions_table(fit: ChannelFit) -> str:
    conditions = range(len(fit.counts))
    return table_text(
        ["from", "to", "seen", "probability", "95% interval"],
        [
            [
                str(start),
                str(end),
                f"{fit.counts[start, end]:,}",
                f"{fit.transition[start, end]:.6f}",
                f"{fit.lower[start, end]:.6f} to {fit.upper[start, end]:.6f}",
            ]
            for start in conditions
            for end in conditions
        ],
        left=(0, 1),
    )


def _skipped_table(fit: ChannelFit) -> str:
    by_reason: dict[str, list[Skipped]] = {}
    for each in fit.skipped:
        by_reason.setdefault(each.reason, []).append(each)
    rows = []
    for reason, (first, *others) in by_reason.items():
        count = first.count + sum(each.count for each in others)
        rows.append([reason, f"{count:,}", f"{Path(first.path).name}, line {first.first_line}"])
    return table_text(["skipped", "count", "first at"], rows, left=(0, 2))
