"""From files to traces."""

from pathlib import Path
from typing import TextIO

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from gym_flowsched._util.text import open_text
from gym_flowsched.errors import FlowSchedError
from gym_flowsched.scenario.replay import TraceSource
from gym_flowsched.traces import mahimahi, sampling, spelling, times
from gym_flowsched.traces.cells import CellReader, Column
from gym_flowsched.traces.columns import time_columns, value_column
from gym_flowsched.traces.layout import Layout, find_layout
from gym_flowsched.traces.numbers import parse_numbers
from gym_flowsched.traces.trace import MAX_BYTES, Remarks, Trace

_BLOCKS_SEARCHED_FOR_VALUES = 4


def read_traces(source: TraceSource) -> list[Trace]:
    traces = []
    for path in map(Path, source.paths):
        try:
            with open_text(path, max_bytes=MAX_BYTES, encoding=source.encoding) as file:
                traces.append(_read_trace(path, file, source))
        except FlowSchedError as error:
            raise FlowSchedError(f"{path}: {error}") from None
    return traces


def _read_trace(path: Path, file: TextIO, source: TraceSource) -> Trace:
    remarks = Remarks()
    layout = find_layout(file, source.decimal, remarks.notes)
    if layout.title_lines:
        remarks.skip("lines above the table", 1, layout.title_lines)
    named_packets = source.bin_ms is not None or path.suffix.lower() in mahimahi.SUFFIXES
    packets = source.format == "mahimahi" or (source.format is None and named_packets)
    if packets and layout.width > 1:
        raise FlowSchedError(
            f"has {layout.width} columns, but a Mahimahi trace has one; "
            "leave out --bin-ms, and pass --format table."
        )

    chosen = value_column(layout, source.column)
    timing = time_columns(layout, source.time_column, chosen)
    reader = CellReader(file, layout, [chosen, *timing], remarks)
    column, *clocks = reader.read(source.missing)
    values = _values(column, layout, source)
    if np.isnan(values).all():
        raise FlowSchedError(f"{column.label} is empty. {_columns_with_values(file, layout)}")

    unnamed = layout.width == 1 and not (packets or layout.names or source.column or source.format)
    if unnamed and mahimahi.looks_like_packet_times(values[~np.isnan(values)]):
        packets = True
        remarks.notes.append("It was taken for a Mahimahi trace; if not, pass --format table.")
    if packets:
        if source.period_seconds:
            raise FlowSchedError("is a Mahimahi trace; set its period with --bin-ms, not --period.")
        remarks.skip_lines("rows without a value", column.lines[np.isnan(values)])
        return mahimahi.binned_throughput(path, values, column, source.bin_ms, remarks)

    if len(values) == 1:
        raise FlowSchedError("has a single row, so no transition; give a longer log.")
    period = source.period_seconds
    if clocks:
        clock = times.join_dates(*clocks) if len(clocks) == 2 else clocks[0]
        rows, ticks, period = _timed_rows(clock, values, layout, source, remarks)
    else:
        rows = np.arange(len(values))
        ticks = rows + np.searchsorted(reader.lost_lines, column.lines)
        lost = column.lines[1:][np.diff(ticks) > 1]
        remarks.skip_lines("transitions across a skipped line", lost)
    missing = np.isnan(values[rows])
    remarks.skip_lines("rows without a value", column.lines[rows[missing]])
    return Trace(path, column.label, values[rows[~missing]], ticks[~missing], period, remarks)


def _values(column: Column, layout: Layout, source: TraceSource) -> NDArray[np.float64]:
    values = parse_numbers(column, source.decimal, layout.separator)
    # So that --missing -1 also stands for -1.0.
    for marker in source.missing:
        if spelling.is_number(marker) and marker.isascii() and set(marker).isdisjoint(", '"):
            values[values == float(marker)] = np.nan
    return values


def _columns_with_values(file: TextIO, layout: Layout) -> str:
    reader = CellReader(file, layout, list(range(layout.width)), Remarks())
    number = f"{spelling.number_pattern('.')}|{spelling.number_pattern(',')}"
    labels = [
        column.label
        for column in reader.read((), _BLOCKS_SEARCHED_FOR_VALUES)
        if pc.all(pc.match_substring_regex(column.cells, number)).as_py()
    ]
    if not labels:
        return "No other column has numbers either; give a log with measurements."
    return f"Pass --column with one of those that have values: {', '.join(labels)}."


def _timed_rows(
    clock: Column,
    values: NDArray[np.float64],
    layout: Layout,
    source: TraceSource,
    remarks: Remarks,
) -> tuple[NDArray[np.int64], NDArray[np.int64], float]:
    """The rows that count, their ticks, and the period in seconds."""
    _, example = times.first_cell(clock)
    if not example:
        raise FlowSchedError(f"{clock.label} has no times; pass --time-column none to ignore it.")
    unit: str | None = "s"
    if spelling.is_number(example):
        stamps = parse_numbers(clock, source.decimal, layout.separator)
        named = source.time_unit or spelling.time_unit(clock.label)
        unit = named or times.unit_by_size(clock, stamps)
    else:
        stamps = times.parse_timestamps(clock, source.date_order)
    remarks.skip_lines("empty rows", clock.lines[np.isnan(stamps) & np.isnan(values)])
    remarks.skip_lines("rows without a time", clock.lines[np.isnan(stamps) & ~np.isnan(values)])
    rows = sampling.rows_in_time(stamps, clock, remarks)
    if len(rows) == 1:
        raise FlowSchedError(
            f"has a single time in {clock.label}, so no transition; "
            "give a longer log, or pass --time-column none to take the rows as evenly spaced."
        )

    steps = np.diff(stamps[rows]) * times.UNIT_SECONDS[unit or "s"]
    step = source.period_seconds if unit and source.period_seconds else sampling.usual_step(steps)
    if not (unit or source.period_seconds):
        remarks.notes.append(f"{clock.label} was taken for seconds; if not, pass --time-unit.")
    ticks = sampling.ticks_of(steps, step, clock.lines[rows], remarks)
    return rows, ticks, source.period_seconds or float(f"{step:.5g}")
