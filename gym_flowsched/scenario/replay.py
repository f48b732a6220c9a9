"""How to read a measured trace, and the traces that a class replays."""

import itertools
import os
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, StrictInt

from gym_flowsched.scenario.fields import Finite, Positive, Record, must_be


def _as_texts(given: Any) -> Any:
    """One path or value stands for a list of one."""
    plain = str | os.PathLike | int | float
    items = [given] if isinstance(given, plain) else given
    if not isinstance(items, list | tuple):
        return given
    return [str(item) if isinstance(item, plain) else item for item in items]


_Texts = Annotated[tuple[str, ...], BeforeValidator(_as_texts)]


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


def _rise(thresholds: tuple[float, ...]) -> bool:
    return all(lower < higher for lower, higher in itertools.pairwise(thresholds))


class Replay(TraceSource):
    """Measured traces that a class's channels follow in place of its Markov chain."""

    thresholds: Annotated[tuple[Finite, ...], must_be(_rise, "rising values")]
    """A value at or above a threshold is in the better condition."""
