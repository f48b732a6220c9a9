"""Trace-driven channels: a measured or generated trace as run-length encoded stays."""

import functools
import logging
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gym_flowsched.errors import FlowSchedError
from gym_flowsched.scenario import CQI_EFFICIENCY, ClarkeReplay, Replay
from gym_flowsched.scenario.link import Link
from gym_flowsched.traces.clarke import clarke_stays
from gym_flowsched.traces.option_names import with_keywords
from gym_flowsched.traces.rates import (
    DEFAULT_BANDWIDTH_HZ,
    check_guess,
    common_measure,
    sample_rates,
)
from gym_flowsched.traces.reading import read_traces
from gym_flowsched.traces.trace import Measure, Trace

_Whole = NDArray[np.int64]
_Real = NDArray[np.float64]
_Stays = tuple[_Whole, _Whole, _Real | None]
_MAX_SLOTS = 2**53


def replay_runs(replay: Replay | ClarkeReplay, slot_seconds: float | None) -> tuple[_Whole, _Whole]:
    """The stays of a replayed trace, with its files and users end to end and their gaps closed.

    Args:
        replay: The `replay` of a scenario's class.
        slot_seconds: The length of a slot, which has the condition of the latest sample at its
            start. With None, a slot is one sample.

    Returns:
        The condition and the slots of each stay. The arrays are shared, and read-only.
    """
    if isinstance(replay, Replay):
        replay = replay.model_copy(update={"rates": None})
    return replay_stays(replay, slot_seconds)[:2]


def replay_stays(replay: Replay | ClarkeReplay, slot_seconds: float | None) -> _Stays:
    """As `replay_runs`, and at measured rates with each stay's bit/s, whose change ends a stay."""
    states = [path.stat() for path in map(Path, replay.paths) if path.is_file()]
    return _stays(replay, slot_seconds, tuple((s.st_ino, s.st_size, s.st_mtime_ns) for s in states))


def check_alike(replay: Replay, others: list[str]) -> None:
    """Refuse other logs that the replay's keys and thresholds would not read as its own."""
    both = replay.model_copy(update={"paths": (*replay.paths, *others)})
    try:
        common_measure(read_traces(both, ask=False, measure=replay.measure), replay.measure, [])
    except FlowSchedError as error:
        raise FlowSchedError(with_keywords(str(error))) from None


@functools.lru_cache(maxsize=8)
def _stays(replay: Replay | ClarkeReplay, slot_seconds: float | None, _states: object) -> _Stays:
    """A comparison builds many simulators, which should not each read the files again."""
    if isinstance(replay, Replay):
        try:
            ends, *columns = _logged_stays(replay, slot_seconds)
        except FlowSchedError as error:
            raise FlowSchedError(with_keywords(str(error))) from None
    elif replay.fading and slot_seconds:
        conditions, ends = clarke_stays(replay.fading, slot_seconds, replay.seed)
        columns = [conditions]
    else:
        raise FlowSchedError("a generated trace needs a class with fading, and slot_seconds.")
    if ends[-1] > _MAX_SLOTS:
        raise FlowSchedError(f"the replay lasts over {_MAX_SLOTS:.0e} slots; raise slot_seconds.")

    # The margin absorbs rounding, which would move a change that falls on a slot's very start.
    end_slots = np.ceil(ends * (1 - 1e-13)).astype(np.int64)
    reached = np.diff(end_slots, prepend=0) > 0
    end_slots, conditions, *rates = _merged(*(each[reached] for each in (end_slots, *columns)))
    conditions, slots = conditions.astype(np.int64), np.diff(end_slots, prepend=0)
    for array in (conditions, slots, *rates):
        array.flags.writeable = False
    return conditions, slots, rates[0] if rates else None


def _logged_stays(replay: Replay, slot_seconds: float | None) -> list[NDArray[Any]]:
    """The time in slots at which each stay ends, its condition, and any measured rate."""
    is_measured = replay.rates == "measured"
    traces = read_traces(replay, ask=False, measure=replay.measure)
    measure = _replayed_measure(replay, traces) if is_measured else None
    parts, elapsed = [], 0.0
    for trace in traces:
        if slot_seconds and trace.period_seconds is None:
            raise FlowSchedError(f"{trace.path} has no times; add replay.period_seconds.")
        if not len(trace.values):
            raise FlowSchedError(f"{trace.path} has no value with a time of its own to replay.")
        sample_slots = (trace.period_seconds or 1) / slot_seconds if slot_seconds else 1.0
        rates = [_rates(replay, trace, measure)] if measure else []
        ends, *columns = _merged(np.cumsum(trace.weights), _conditions(replay, trace), *rates)
        parts.append([elapsed + ends * sample_slots, *columns])
        elapsed = parts[-1][0][-1]
    return [np.concatenate(column) for column in zip(*parts, strict=True)]


def _conditions(replay: Replay, trace: Trace) -> NDArray[np.int8]:
    if trace.measure.kind == "snr-linear" and not replay.linear_snr:
        logging.getLogger(__name__).warning(
            "%s: %s is a power ratio, and so the thresholds were taken for ratios. "
            "If they are in dB, add linear_snr = true to the replay.",
            trace.path,
            trace.column,
        )
    trace = trace.in_decibels() if replay.linear_snr else trace
    return (trace.per_second() if replay.per_second else trace).conditions(replay.thresholds)


def _replayed_measure(replay: Replay, traces: list[Trace]) -> Measure:
    """A fit writes down what it was told or had to guess. A replay that lacks that says so."""
    given = "snr-linear" if replay.linear_snr else "bytes" if replay.per_second else replay.measure
    measure = common_measure(traces, given, [])
    if measure.kind is None:
        raise FlowSchedError(
            f"measured rates need the unit of {traces[0].column} in {traces[0].path}; add it to "
            'the replay, as in measure = "mbps", or fit the logs again.'
        )
    assumed = []
    if measure.guess:
        check_guess(traces[0].column, np.concatenate([each.values for each in traces]), measure)
        assumed.append(f"{traces[0].column} for {measure.guess} (measure)")
    if replay.bandwidth_hz is None and measure.kind in (*CQI_EFFICIENCY, "snr", "snr-linear"):
        assumed.append(f"the bandwidth for {DEFAULT_BANDWIDTH_HZ / 1e6:g} MHz (bandwidth_hz)")
    if assumed:
        logging.getLogger(__name__).warning(
            "The replay of %s takes %s. If its fit had other options, add those keys and link, or "
            "fit it again.",
            traces[0].path,
            " and ".join(assumed),
        )
    return measure


def _rates(replay: Replay, trace: Trace, measure: Measure) -> _Real:
    if measure.kind == "snr-linear":
        trace = trace.in_decibels()
    if measure.kind == "bytes":
        trace, measure = trace.per_second(), Measure("bps", 8)
    bandwidth, link = replay.bandwidth_hz or DEFAULT_BANDWIDTH_HZ, replay.link or Link()
    rates, why_not = sample_rates(trace.values, measure, bandwidth, link, trace.period_seconds)
    if rates is None:
        raise FlowSchedError(f"{trace.path}: {why_not}")
    return rates


def _merged(ends: NDArray[Any], *columns: NDArray[Any]) -> list[NDArray[Any]]:
    """Run-length encoding: of the rows that follow each other with equal `columns`, the last."""
    is_last = np.arange(len(ends)) == len(ends) - 1
    for column in columns:
        is_last[:-1] |= column[1:] != column[:-1]
    return [each[is_last] for each in (ends, *columns)]
