"""Reading measurement logs into channel traces."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TextIO, TypeVar

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from gym_flowsched._util.text import open_text
from gym_flowsched.errors import FlowSchedError
from gym_flowsched.scenario.replay import Timing, TraceSource
from gym_flowsched.traces import field_patterns, mahimahi, sampling, times, units
from gym_flowsched.traces.channels import find_keys, note_alternating_rows, split_channels
from gym_flowsched.traces.columns import (
    are_durations,
    named_direction,
    split_columns,
    time_columns,
    unnamed_times,
    value_column,
)
from gym_flowsched.traces.fields import Column
from gym_flowsched.traces.log_files import OddLogsError
from gym_flowsched.traces.sampling import TimedLog
from gym_flowsched.traces.table import Table, open_table
from gym_flowsched.traces.trace import LONG_BREAK, MAX_BYTES, MEASURES, Measure, Remarks, Trace

_BLOCKS_SEARCHED_FOR_VALUES = 4
_Read = TypeVar("_Read")


def read_traces(source: TraceSource, ask: bool = True, measure: str | None = None) -> list[Trace]:
    """A trace for each file, whose column holds `measure` if that is given.

    A replay does not `ask`. So that a stored one keeps its meaning, it takes the first of several
    likely columns, and only the timing, durations and further channels that it is told of.
    """

    def read(path: Path) -> Trace | TimedLog:
        with open_text(path, max_bytes=MAX_BYTES, encoding=source.encoding) as file:
            return _read_log(path, file, source, ask)

    paths = [Path(each) for each in source.paths]
    logs = _for_each_file(paths, read, paths)
    timed = [log for log in logs if isinstance(log, TimedLog)]
    timing = source.timing or "regular"
    if timing != "regular" and not timed:
        raise FlowSchedError(f"{source.paths[0]}: has no column of times; leave out --timing.")
    for log in () if source.timing else timed:
        kind = (MEASURES[measure] if measure else log.trace.measure).kind
        if (guess := sampling.guess_timing(log, kind)) == "regular":
            continue
        if ask:
            timing = log.trace.remarks.settled["timing"] = guess
        else:
            logging.getLogger(__name__).warning(
                '%s is uneven, but is replayed as regular; fit it again, or add timing = "%s".',
                log.trace.path,
                guess,
            )
        break
    traces = _for_each_file(paths, lambda log: _sampled(log, timing, source), logs)
    return traces if timing == "regular" else sampling.sample_and_hold(traces, source)


def _for_each_file(
    paths: Sequence[Path], step: Callable[[Any], _Read], items: Sequence[Any]
) -> list[_Read]:
    """It goes on after a failure, so that one error can name all the files to leave out."""
    results, failures = [], []
    for path, item in zip(paths, items, strict=True):
        try:
            results.append(step(item))
        except FlowSchedError as error:
            failures.append((path, f"{path}: {error}"))
    if failures and results:
        raise OddLogsError(failures[0][1], [path for path, _ in failures])
    if failures:
        raise FlowSchedError(failures[0][1])
    return results


def _sampled(log: Trace | TimedLog, timing: Timing, source: TraceSource) -> Trace:
    if isinstance(log, Trace):
        return log
    # With a period, the times of a regular log need only count its samples.
    if log.unitless_clock and not (timing == "regular" and source.period_seconds):
        note = f"{log.unitless_clock} was taken for seconds; if not, pass --time-unit."
        log.trace.remarks.notes.append(note)
    if timing == "regular":
        return sampling.regular_samples(log, source.period_seconds)
    return sampling.weigh_by_time(log, timing, source.max_step_seconds)


def _read_log(path: Path, file: TextIO, source: TraceSource, ask: bool) -> Trace | TimedLog:
    remarks = Remarks()
    table = open_table(file, source, remarks)
    layout, tool = table.layout, table.tool
    named_packets = source.bin_ms is not None or path.suffix.lower() in mahimahi.SUFFIXES
    packets = source.format == "mahimahi" or (source.format is None and named_packets)
    if packets and layout.width > 1:
        raise FlowSchedError(
            f"has {layout.width} columns, but a Mahimahi trace has one; "
            "leave out --bin-ms, and pass --format table."
        )

    chosen = value_column(table, source, ask, remarks)
    keys = find_keys(
        layout, tool.apart, chosen, split_columns(layout, source, ask, chosen, remarks)
    )
    if ask and not keys.columns:
        note_alternating_rows(layout, chosen, remarks)
    timing = time_columns(table, source.time_column, chosen, bool(keys.columns))
    if ask and not (timing or source.time_column or source.period_seconds):
        timing = unnamed_times(layout, chosen, remarks)
    further = [*units.unit_columns(layout, chosen), *layout.named(tool.valid)]
    columns = table.read([chosen, *timing, *keys.columns, *further], source.missing, remarks)
    column = columns[chosen]
    values, measure, label = _values(table, chosen, columns, source)
    if np.isnan(values).all():
        raise FlowSchedError(f"{label} is empty. {_columns_with_values(table)}")
    if keys.direction is None and source.direction not in (None, named_direction(label)):
        raise FlowSchedError(
            f"does not mark its rows or {label} as {source.direction}; leave out --direction."
        )
    split = split_channels(keys, columns, source, remarks) if keys.columns or source.user else None

    unnamed = layout.width == 1 and not (packets or layout.names or source.column or source.format)
    if unnamed and mahimahi.looks_like_packet_times(values[~np.isnan(values)]):
        packets = True
        remarks.notes.append("It was taken for a Mahimahi trace; if not, pass --format table.")
    if packets:
        if source.period_seconds:
            raise FlowSchedError("is a Mahimahi trace; set its period with --bin-ms, not --period.")
        remarks.skip_lines("rows without a value", column.lines[np.isnan(values)], lost=True)
        return mahimahi.binned_throughput(path, values, column, source.bin_ms, remarks)

    clocks = [columns[index] for index in timing]
    lines, channels = column.lines, None
    if split:
        values, lines, channels = values[split.rows], lines[split.rows], split.numbers
        clocks = [clock.take(split.rows) for clock in clocks]
    if len(values) == 1:
        raise FlowSchedError("has a single row, so no transition; give a longer log.")
    period, users = source.period_seconds or tool.period_seconds, split.users if split else ()
    trace = Trace(path, label, values, np.zeros(0, np.int64), period, remarks, measure, users)
    if clocks:
        clock = times.join_dates(*clocks) if len(clocks) == 2 else clocks[0]
        return _timed_log(trace, clock, are_durations(layout, timing[-1]), channels, table, source)
    known, ticks = ~np.isnan(values), _untimed_ticks(lines, channels, table, remarks)
    remarks.skip_lines("rows without a value", lines[~known], lost=True)
    return replace(trace, values=values[known], ticks=ticks[known])


def _values(
    table: Table, chosen: int, columns: dict[int, Column], source: TraceSource
) -> tuple[NDArray[np.float64], Measure, str]:
    """The numbers, what they measure, and their name."""
    column = columns[chosen]
    unit_fields = next((columns[index] for index in units.unit_columns(table.layout, chosen)), None)
    if any(map(field_patterns.has_unit, table.layout.fields(chosen))):
        column, unit_fields = units.split_off_units(column)
    values = table.numbers(column, source.decimal)
    for index in table.layout.named(table.tool.valid):
        values[table.numbers(columns[index], source.decimal) == 0] = np.nan
    # So that --missing -1 also stands for -1.0.
    for marker in source.missing:
        if field_patterns.is_number(marker) and marker.isascii() and set(marker).isdisjoint(", '"):
            values[values == float(marker)] = np.nan
    if unit_fields is None:
        measure = units.column_measure(column.label, table.tool, values)
        converted = table.tool.in_bits and measure.kind == "bps"
        return values, replace(measure, in_rows=converted), column.label
    values, measure, unit = units.in_one_unit(values, columns[chosen], unit_fields)
    return values, measure, f"{column.label} ({unit})"


def _columns_with_values(table: Table) -> str:
    every = list(range(table.layout.width))
    number = f"{field_patterns.number_pattern('.')}|{field_patterns.number_pattern(',')}"
    labels = [
        column.label
        for column in table.read(every, (), Remarks(), _BLOCKS_SEARCHED_FOR_VALUES).values()
        if pc.all(pc.match_substring_regex(column.fields, number)).as_py()
    ]
    if not labels:
        return "No other column has numbers either; give a log with measurements."
    return f"Pass --column with one of those that have values: {', '.join(labels)}."


def _untimed_ticks(
    lines: NDArray[np.int64], channels: NDArray[np.int64] | None, table: Table, remarks: Remarks
) -> NDArray[np.int64]:
    steps = 1 + np.diff(np.searchsorted(table.lost_lines, lines))
    same = np.ones(len(steps), bool) if channels is None else np.diff(channels) == 0
    remarks.skip_lines("transitions across a skipped line", lines[1:][same & (steps > 1)])
    if table.layout.width == 1:  # its empty lines
        remarks.lost_rows += int((steps - 1).sum())
    return np.append(0, np.cumsum(np.where(same, steps, LONG_BREAK)))


def _timed_log(
    trace: Trace,
    clock: Column,
    of_durations: bool,
    channels: NDArray[np.int64] | None,
    table: Table,
    source: TraceSource,
) -> TimedLog:
    _, example = times.first_field(clock)
    if not example:
        raise FlowSchedError(f"{clock.label} has no times; pass --time-column none to ignore it.")
    unit: str | None = "s"
    if field_patterns.is_number(example):
        stamps = table.numbers(clock, source.decimal)
        named = source.time_unit or field_patterns.time_unit(clock.label)
        # A tool's clock starts near 0, so times from 1970 were put there by someone else.
        own = table.tool.time_unit if np.nanmin(stamps) < 9e8 else None
        unit = named or own or (None if of_durations else times.unit_by_size(clock, stamps))
    elif times.has_unit(example):
        stamps = times.parse_durations(clock, source.decimal, table.layout.separator)
    else:
        stamps = times.parse_timestamps(clock, source.date_order)
    untimed, empty = np.isnan(stamps), np.isnan(trace.values)
    trace.remarks.skip_lines("empty rows", clock.lines[untimed & empty])
    trace.remarks.skip_lines("rows without a time", clock.lines[untimed & ~empty], lost=True)

    rows, scale = np.flatnonzero(~untimed), times.UNIT_SECONDS[unit or "s"]
    durations = stamps[rows] * scale if of_durations else None
    steps = np.diff(stamps[rows], prepend=-np.inf) * scale
    if durations is not None:
        if len(negative := rows[durations < 0]):
            raise clock.problem(int(negative[0]), "is no duration; pass --time-column none.")
        steps = np.where(np.diff(rows, prepend=-2) > 1, np.inf, durations)
    if channels is not None:
        steps[np.diff(channels[rows], prepend=-1) != 0] = np.inf
    if len(back := np.flatnonzero(steps < 0)):
        earlier = rows[back[0] - 1]
        raise clock.problem(
            int(rows[back[0]]),
            f"comes before {clock.fields[earlier].as_py()!r} on line {clock.lines[earlier]}, so "
            "time runs backwards. Sort the rows by time, or split the file there if the clock "
            "was reset or another log begins.",
        )
    if not ((steps > 0) & (steps < np.inf)).any():
        raise FlowSchedError(
            f"has a single time in {clock.label}, so no transition; "
            "give a longer log, or pass --time-column none to take the rows as evenly spaced."
        )
    trace = replace(trace, values=trace.values[rows])
    return TimedLog(trace, clock.lines[rows], steps, durations, None if unit else clock.label)
