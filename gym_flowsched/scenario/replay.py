"""How to read a measured trace, and the traces that a class replays."""

import numbers
import os
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictInt, model_validator

from gym_flowsched.scenario.fading import Fading
from gym_flowsched.scenario.fields import Count, Positive, Record, Rising, must_be
from gym_flowsched.scenario.link import Link
from gym_flowsched.scenario.options import Variant


def _as_texts(given: Any) -> Any:
    """One path or value stands for a list of one."""
    plain = str | os.PathLike | numbers.Real
    items = [given] if isinstance(given, plain) else given
    if not isinstance(items, list | tuple):
        return given
    return [str(item) if isinstance(item, plain) else item for item in items]


_Texts = Annotated[tuple[str, ...], BeforeValidator(_as_texts)]

Timing = Literal["regular", "since-last", "until-next"]
MeasureName = Literal[
    "cqi", "cqi-256qam", "snr", "snr-linear", "bps", "kbps", "mbps", "gbps", "bytes"
]
DIRECTIONS = {"dl": "dl", "downlink": "dl", "ul": "ul", "uplink": "ul"}


def _short_direction(given: Any) -> Any:
    return DIRECTIONS.get(given.lower(), given) if isinstance(given, str) else given


class TraceSource(Record):
    """Trace files and how to read them. Whatever is left out is worked out from each file."""

    paths: Annotated[_Texts, must_be(bool, "at least one file")]
    format: Literal["table", "mahimahi"] | None = None
    column: str | StrictInt | None = None
    """A name, or a position from 1."""
    time_column: str | StrictInt | None = None
    """A name, a position from 1, or "none" to take the rows as evenly spaced."""
    time_unit: Literal["ns", "us", "ms", "s", "min", "h", "days"] | None = None
    period_seconds: Positive | None = None
    bin_ms: Positive | None = None
    """The bins in which a Mahimahi trace's packets are counted; 100 by default."""
    missing: _Texts = ()
    """Further values that mean "not measured"."""
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    encoding: str | None = None
    user: _Texts = ()
    """The users whose rows count, as the log names them; all by default."""
    direction: Annotated[Literal["dl", "ul"] | None, BeforeValidator(_short_direction)] = None
    """Only the downlink, or only the uplink."""
    split_by: _Texts = ()
    """Further columns whose values are separate channels. "StreamId=0" also picks one."""
    timing: Timing | None = None
    """Whether long steps are gaps, or a value holds since the row before or until the next.

    Without it, a fit works it out and a replay is regular.
    """
    max_step_seconds: Positive | None = None
    """In a log that is weighed by time, a longer step is a pause."""


class Replay(TraceSource):
    """Measured traces that a class's channels follow in place of its Markov chain.

    Args:
        thresholds: A value at or above a threshold is in the better condition.
        linear_snr: Whether the values are power ratios, while the thresholds are in dB.
        per_second: Whether the values of an uneven log are bytes, and the thresholds bytes/s.
        rates: "measured" serves a flow at each sample's own rate. "mean" serves it at the rate of
            the sample's condition, as does a replay without this key.
        measure: For measured rates: what the column holds, as in `fit_channel`.
        bandwidth_hz: For measured rates: turns a CQI or an SNR into a rate; 10 MHz by default.
        link: For measured rates: a table with the `rates`, `gap_db` and `overhead` of `Fading`.
        held_out: Further logs of this class, which only `replay_study` plays.
    """

    thresholds: Rising
    linear_snr: bool = False
    per_second: bool = False
    rates: Literal["measured", "mean"] | None = None
    measure: MeasureName | None = None
    bandwidth_hz: Positive | None = None
    link: Link | None = None
    held_out: _Texts = ()

    @model_validator(mode="after")
    def _check_held_out(self) -> Self:
        if both := [path for path in self.held_out if path in self.paths]:
            raise ValueError(f"held_out has {both[0]}, which is in paths too; keep it in one.")
        return self


class ClarkeReplay(Variant):
    """A generated trace of a class's `fading`, followed in place of its Markov chain.

    Args:
        kind: "clarke". In a scenario, that word alone may stand for the table.
        seed: Another seed generates another trace.
    """

    kind: Literal["clarke"]
    seed: Count = 0
    fading: Fading | None = Field(default=None, exclude=True)
    """Filled in from the class."""

    @property
    def paths(self) -> tuple[str, ...]:
        """It reads no files."""
        return ()


def _of_its_kind(given: Any) -> Any:
    """Choosing first keeps the other kind's complaints out of a message."""
    if given is None or isinstance(given, Replay | ClarkeReplay):
        return given
    if isinstance(given, str) and given != "clarke":
        raise ValueError(f'{given!r:.60} is not "clarke", or a table with paths and thresholds.')
    generated = isinstance(given, str) or (isinstance(given, Mapping) and "kind" in given)
    return (ClarkeReplay if generated else Replay).model_validate(given)


AnyReplay = Annotated[Replay | ClarkeReplay | None, BeforeValidator(_of_its_kind)]
