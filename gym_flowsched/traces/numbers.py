"""Parsing a log's column as numbers, whichever decimal mark it has."""

import contextlib

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gym_flowsched.traces.field_patterns import number_pattern
from gym_flowsched.traces.fields import Column


def parse_numbers(column: Column, decimal: str | None, separator: str) -> NDArray[np.float64]:
    """NaN where a value is missing. The whole column must agree on its decimal mark."""
    # Spreadsheets that separate by semicolons write 1.234 for a thousand and more.
    point_is_decimal = decimal == "." or (decimal is None and separator != ";")
    if point_is_decimal:
        with contextlib.suppress(pa.ArrowInvalid):
            return _floats(column.fields)

    fields = column.fields
    if not pc.all(pc.string_is_ascii(fields), min_count=0).as_py():
        fields = pc.replace_substring(pc.utf8_normalize(fields, "NFKC"), "−", "-")
    first_misfit = {
        mark: pc.index(pc.match_substring_regex(fields, number_pattern(mark)), False).as_py()
        for mark in decimal or ".,"
    }
    fitting = [mark for mark, row in first_misfit.items() if row < 0]
    if not fitting:
        raise column.problem(
            max(first_misfit.values()),
            "is not a number like those above it; correct it, "
            "or pass it as --missing if it means that nothing was measured.",
        )
    if len(fitting) == 2:
        marks = "," if point_is_decimal else "[.,]"
        if (row := pc.index(pc.match_substring_regex(fields, marks), True).as_py()) >= 0:
            raise column.problem(
                row, 'could have decimals or thousands; pass --decimal "." or --decimal ",".'
            )
    for thousands in {",", ".", " ", "'", "’"} - {fitting[0]}:
        fields = pc.replace_substring(fields, thousands, "")
    return _floats(pc.replace_substring(fields, ",", "."))


def _floats(fields: pa.ChunkedArray) -> NDArray[np.float64]:
    numbers = pc.cast(fields, pa.float64()).to_numpy()
    return np.where(np.isfinite(numbers), numbers, np.nan)
