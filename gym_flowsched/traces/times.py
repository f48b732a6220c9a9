"""A column's text as seconds: ISO 8601, G-NetTrack's and spreadsheets' forms, or plain numbers."""

import contextlib
import itertools
import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gym_flowsched.traces import field_patterns
from gym_flowsched.traces.fields import Column
from gym_flowsched.traces.numbers import parse_numbers

UNIT_SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600, "days": 86_400}
_UNIT_ENDING = rf" *(?P<unit>{'|'.join(UNIT_SECONDS)})$"

_YEAR_FIRST = ("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d")
_YEAR_LAST = {
    None: ("%d.%m.", "%d %b ", "%d-%b-", "%b %d, ", "%b %d "),
    "dmy": ("%d/%m/", "%d-%m-"),
    "mdy": ("%m/%d/", "%m-%d-"),
}
_TO_THE_SECOND = ("%H:%M:%S", "%I:%M:%S %p")
_CLOCKS = (*_TO_THE_SECOND, "%H.%M.%S", "%H-%M-%S", "%H:%M", "%I:%M %p")
_ZONES = ("", "%z", " UTC", " GMT")
_FRACTION = r"(?P<clock>[0-9][:.][0-9]{2}[:.][0-9]{2})[.,:](?P<digits>[0-9]+)( |Z|[-+]|$)"


def first_field(column: Column) -> tuple[int, str]:
    """The first row that is not missing, and its text."""
    row = pc.index(pc.is_valid(column.fields), True).as_py()
    return row, column.fields[row].as_py() if row >= 0 else ""


def join_dates(dates: Column, clocks: Column) -> Column:
    fields = pc.binary_join_element_wise(dates.fields, clocks.fields, " ")
    return Column(f"{dates.label} and {clocks.label}", fields, clocks.lines)


def unit_by_size(column: Column, times: NDArray[np.float64]) -> str | None:
    """The unit of times counted from 1970, which their size gives away."""
    known = times[~np.isnan(times)][:1000]
    if 20_000 < known[0] < 80_000 and 0 < np.ptp(known) < 0.01 * len(known):
        raise column.problem(
            first_field(column)[0],
            "could be a spreadsheet's date or seconds; pass --time-unit days or --time-unit s.",
        )
    units = ("s", "ms", "us", "ns")
    return next((unit for unit in units if 9e8 < known[0] * UNIT_SECONDS[unit] < 4e9), None)


def has_unit(field: str) -> bool:
    """Whether it is a time such as "20 ms", or ns-3's "+1.5e+09ns"."""
    number = re.sub(_UNIT_ENDING, "", field)
    return number != field and field_patterns.is_number(number)


def parse_durations(column: Column, decimal: str | None, separator: str) -> NDArray[np.float64]:
    """Seconds, from fields that each have their unit."""
    units = pc.struct_field(pc.extract_regex(column.fields, _UNIT_ENDING), "unit")
    if (row := pc.index(pc.xor(pc.is_null(units), pc.is_null(column.fields)), True).as_py()) >= 0:
        raise column.problem(row, "has no unit like those of the other rows; add it.")
    numbers = replace(column, fields=pc.replace_substring_regex(column.fields, _UNIT_ENDING, ""))
    codes = pc.index_in(units, pa.array(list(UNIT_SECONDS))).fill_null(0).to_numpy()
    return parse_numbers(numbers, decimal, separator) * np.array([*UNIT_SECONDS.values()])[codes]


def parse_timestamps(column: Column, date_order: str | None) -> NDArray[np.float64]:
    """Seconds since the first row, and NaN where a time is missing."""
    for zone in (None, "UTC"):
        with contextlib.suppress(pa.ArrowInvalid):
            pc.cast(column.fields[:100], pa.timestamp("ns", zone))  # a failure is slow to report
            return _since_first(pc.cast(column.fields, pa.timestamp("ns", zone))) / 1e9

    fields, fractions = _split_fractions(column.fields)
    row, _ = first_field(column)
    first = fields[row : row + 1]
    readings, unread = [], row
    for formats in _candidate_formats(first[0].as_py(), date_order):
        form = next((form for form in formats if not _parsed(first, form).null_count), None)
        if form is None:
            continue
        stamps = _parsed(fields, form)
        if stamps.null_count > fields.null_count:
            failed = pc.and_(pc.is_null(stamps), pc.is_valid(fields))
            unread = max(unread, pc.index(failed, True).as_py())
        else:
            seconds = _since_first(stamps) + fractions
            readings.append(seconds if "%d" in form else _past_midnights(seconds))
    if not readings:
        raise column.problem(
            unread,
            f"is not a time{' like those above it' if unread > row else ''}; write times like "
            "2024-01-31 13:45:10.5, or pass --time-column with another column or none.",
        )
    differ = np.flatnonzero(np.abs(readings[0] - readings[-1]) > 0)
    if len(differ):
        raise column.problem(
            int(differ[0]), "could have the day or the month first; pass --date-order dmy or mdy."
        )
    return readings[0]


def _candidate_formats(example: str, date_order: str | None) -> list[list[str]]:
    """For each way to read the date, the formats to try in turn."""
    if ":" in example[:3]:
        return [[clock + zone for clock in _TO_THE_SECOND for zone in _ZONES]]
    if example[:4].isdigit():
        readings = [list(_YEAR_FIRST)]
    else:
        readings = [
            [start + year for start in starts for year in ("%y", "%Y")]
            for order, starts in _YEAR_LAST.items()
            if order is None or date_order in (None, order)
        ]
    return [
        [
            "".join(parts)
            for parts in itertools.product(dates, (" ", "_", "T", ", "), _CLOCKS, _ZONES)
        ]
        for dates in readings
    ]


def _parsed(fields: pa.ChunkedArray, form: str) -> pa.ChunkedArray:
    return pc.strptime(fields, form, "s", error_is_null=True)


def _split_fractions(
    fields: pa.ChunkedArray,
) -> tuple[pa.ChunkedArray, NDArray[np.float64] | float]:
    """Arrow's formats stop at whole seconds."""
    same_length = len(pc.unique(pc.binary_length(fields))) == 1
    if not pc.any(
        pc.match_substring_regex(fields[:1] if same_length else fields, _FRACTION)
    ).as_py():
        return fields, 0.0
    named = _FRACTION.replace(")( |", ")(?: |")
    digits = pc.struct_field(pc.extract_regex(fields, named), "digits")
    fractions = pc.cast(pc.binary_join_element_wise("0.", digits, ""), pa.float64())
    return pc.replace_substring_regex(fields, _FRACTION, r"\1\3"), fractions.fill_null(0).to_numpy()


def _since_first(stamps: pa.ChunkedArray) -> NDArray[np.float64]:
    counts = pc.cast(stamps, pa.int64())
    since = pc.subtract(counts, pc.first(counts))
    return pc.cast(since, pa.float64(), safe=False).to_numpy()


def _past_midnights(seconds: NDArray[np.float64]) -> NDArray[np.float64]:
    """A time of day that falls by over 23 hours is on the next day."""
    known = ~np.isnan(seconds)
    falls = np.diff(seconds[known], prepend=0) < -23 * UNIT_SECONDS["h"]
    seconds[known] += np.cumsum(falls) * UNIT_SECONDS["days"]
    return seconds
