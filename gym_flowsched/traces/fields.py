"""Reading some columns of a log as text, with the line that each row came from.

Arrow reads each block that has exactly one full row a line. It cannot tell a row's line or keep
an uneven row, so any other block goes through the standard library's slower reader.
"""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TextIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv
from numpy.typing import NDArray

from gym_flowsched.errors import FlowSchedError
from gym_flowsched.traces import field_patterns
from gym_flowsched.traces.layout import SPACES, Layout, line_too_long, read_rows
from gym_flowsched.traces.trace import MAX_LINE_CHARACTERS, MAX_ROWS, Remarks

_BLOCK_CHARACTERS = MAX_LINE_CHARACTERS
_COMMENT = re.compile(r'^[ \t"]*[#`]', re.MULTILINE)
_SUMMARY = re.compile(r"(grand )?(totals?|sum|average|mean)\b", re.IGNORECASE)

_Block = tuple[list[pa.Array], NDArray[np.int64]]


@dataclass(frozen=True)
class Column:
    label: str
    fields: pa.ChunkedArray
    """Trimmed text, and null for a missing value."""
    lines: NDArray[np.int64]

    def take(self, rows: NDArray[np.int64]) -> "Column":
        return Column(self.label, self.fields.take(rows), self.lines[rows])

    def problem(self, row: int, text: str) -> FlowSchedError:
        field = self.fields[row].as_py()
        return FlowSchedError(f"line {self.lines[row]}: {field!r:.60} in {self.label} {text}")


class FieldReader:
    def __init__(self, file: TextIO, layout: Layout, wanted: list[int], remarks: Remarks) -> None:
        self.file, self.layout, self.wanted, self.remarks = file, layout, wanted, remarks
        self.lost_lines: list[int] = []
        """Lines that were skipped but may each stand for a sample."""
        self._line = layout.lines_above

    def read(self, missing: tuple[str, ...], blocks: int | None = None) -> list[Column]:
        spellings = pa.array(
            sorted(field_patterns.MISSING | {each.strip().lower() for each in missing})
        )
        chunks: list[list[pa.Array]] = [[] for _ in self.wanted]
        lines, rows = [np.zeros(0, np.int64)], 0
        for columns, block_lines in itertools.islice(self._blocks(), blocks):
            if (rows := rows + len(block_lines)) > MAX_ROWS:
                raise FlowSchedError(f"has more than the limit of {MAX_ROWS:,} rows; split it.")
            lines.append(block_lines)
            for chunk, fields in zip(chunks, columns, strict=True):
                fields = pc.utf8_trim(fields, field_patterns.PADDING)
                chunk.append(pc.if_else(pc.is_in(pc.ascii_lower(fields), spellings), None, fields))
        all_lines = np.concatenate(lines)
        return [
            Column(self.layout.label(index), pa.chunked_array(chunk, pa.string()), all_lines)
            for index, chunk in zip(self.wanted, chunks, strict=True)
        ]

    def _blocks(self) -> Iterator[_Block]:
        self.file.seek(0)
        for _ in range(self.layout.lines_above):
            self.file.readline()
        while text := self.file.read(_BLOCK_CHARACTERS):
            room = MAX_LINE_CHARACTERS - len(text.rpartition("\n")[2])
            text += (rest := self.file.readline(room + 1))
            if len(rest) > room:
                raise line_too_long(self._line + text.count("\n", 0, -1) + 1)
            yield self._even_block(text) or self._uneven_block(text)

    def _even_block(self, text: str) -> _Block | None:
        separator = self.layout.separator
        last_line = text.rstrip().rpartition("\n")[2]
        if (
            ('"' in text and text.count('"') % 2)
            or (("#" in text or "`" in text) and _COMMENT.search(text))
            or _SUMMARY.match(last_line.lstrip(field_patterns.PADDING))
            or not last_line.strip(separator + field_patterns.PADDING)
        ):
            return None
        if separator == SPACES:
            text = re.sub(" {2,}", " ", text.replace("\t", " ")).strip(" ")
            text = text.replace("\n ", "\n").replace(" \n", "\n")
        names = [str(index) for index in self.wanted]
        width = self.layout.width
        if self.layout.unread:
            width = len(first_row := text.partition("\n")[0].split(separator))
            if not self.layout.ends_as_named(first_row):
                return None
        encoded = pa.py_buffer(text.encode())
        try:
            table = arrow_csv.read_csv(
                encoded,
                arrow_csv.ReadOptions(
                    use_threads=False,
                    block_size=len(encoded) + 1,
                    column_names=[str(index) for index in range(width)],
                ),
                arrow_csv.ParseOptions(delimiter=separator),
                arrow_csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()), include_columns=names
                ),
            )
        except (pa.ArrowInvalid, pa.ArrowKeyError):
            return None
        if len(table) != text.count("\n") + (not text.endswith("\n")):
            return None
        first, self._line = self._line + 1, self._line + len(table)
        columns = [column.combine_chunks() for column in table.columns]
        return columns, np.arange(first, self._line + 1)

    def _uneven_block(self, text: str) -> _Block:
        block = io.StringIO(text).readlines()
        # A quoted field may go on past the end of the block.
        beyond = iter(lambda: self.file.readline(MAX_LINE_CHARACTERS), "")
        reader = read_rows(itertools.chain(block, beyond), self.layout.separator, strict=True)
        columns: list[list[str]] = [[] for _ in self.wanted]
        lines, start = [], self._line
        try:
            while reader.line_num < len(block):
                line = self._line + 1
                fields = next(reader)
                self._line = start + reader.line_num
                if inside := self._line - line:
                    self.remarks.skip("lines inside a quoted cell", line + 1, inside, lost=True)
                if self._is_data(fields, line, not block[line - start - 1].endswith("\n")):
                    lines.append(line)
                    for column, index in zip(columns, self.wanted, strict=True):
                        column.append(fields[index] if index < len(fields) else "")
        except csv.Error as error:
            raise FlowSchedError(
                f"line {self._line + 1} cannot be split into fields ({error}); "
                "look for a quotation mark that is not closed."
            ) from None
        return [pa.array(column, pa.string()) for column in columns], np.array(lines, np.int64)

    def _is_data(self, fields: list[str], line: int, is_last: bool) -> bool:
        layout = self.layout
        first = fields[0].strip(field_patterns.PADDING) if fields else ""
        width = max(layout.width, len(layout.names))
        if not first and len(fields) <= 1:
            self.remarks.skip("empty lines", line)
            # In a single column, that is how a spreadsheet saves a missing value.
            if layout.width == 1 and not layout.double_spaced:
                self.lost_lines.append(line)
        elif field_patterns.is_comment(first):
            self.remarks.skip("comments", line)
        elif _SUMMARY.fullmatch(first.rstrip(":")):
            self.remarks.skip("rows of totals", line)
        elif len(fields) <= layout.value_columns[-1] or self._moved_left(fields):
            self.remarks.skip("rows with too few cells", line, lost=True)
            self.lost_lines.append(line)
        elif layout.unread and not (is_last or layout.ends_as_named(fields)):
            raise FlowSchedError(
                f"line {line} does not match the header: it has {fields[layout.width :]!r:.60} "
                f"under {', '.join(layout.unread)}, so other fields may be under the wrong names "
                "too. Correct the header or the rows."
            )
        elif not layout.unread and "".join(fields[width:]).strip(field_patterns.PADDING):
            raise FlowSchedError(
                f"line {line} has {len(fields)} fields where other rows have {layout.width}; "
                "put quotation marks around a field that holds the separator."
            )
        else:
            return True
        return False

    def _moved_left(self, fields: list[str]) -> bool:
        """Whether a short row lacks a field before its last, which puts text among the values."""
        values = (
            fields[index].strip(field_patterns.PADDING) for index in self.layout.value_columns
        )
        return len(fields) < self.layout.width and any(map(field_patterns.is_word, values))
