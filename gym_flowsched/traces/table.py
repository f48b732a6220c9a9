"""A file as named columns, whichever tool wrote it."""

from dataclasses import dataclass, field, replace
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from gym_flowsched.scenario.replay import TraceSource
from gym_flowsched.traces import field_patterns
from gym_flowsched.traces.fields import Column, FieldReader
from gym_flowsched.traces.layout import Layout, find_layout
from gym_flowsched.traces.numbers import parse_numbers
from gym_flowsched.traces.printout import Printout
from gym_flowsched.traces.tools import Tool, recognise
from gym_flowsched.traces.trace import Remarks


@dataclass
class Table:
    file: TextIO
    layout: Layout
    tool: Tool
    printout: Printout | None = None
    lost_lines: list[int] = field(default_factory=list)
    """Lines that were skipped but may each stand for a sample."""

    def read(
        self,
        wanted: list[int],
        missing: tuple[str, ...],
        remarks: Remarks,
        blocks: int | None = None,
    ) -> dict[int, Column]:
        wanted = list(dict.fromkeys(wanted))
        reader = FieldReader(self.file, self.layout, wanted, remarks)
        columns = reader.read(missing, blocks)
        self.lost_lines = (self.printout or reader).lost_lines
        if self.printout:
            lines = np.array(self.printout.lines)[columns[0].lines - 1]
            columns = [replace(column, lines=lines) for column in columns]
        return dict(zip(wanted, columns, strict=True))

    def numbers(self, column: Column, decimal: str | None) -> NDArray[np.float64]:
        return parse_numbers(column, "." if self.printout else decimal, self.layout.separator)


def open_table(file: TextIO, source: TraceSource, remarks: Remarks) -> Table:
    tool = recognise(file, tables_only=source.format is not None)
    if tool.convert:
        printout = tool.convert(file, remarks)
        table = Table(*printout.as_table(), tool, printout)
    else:
        layout = find_layout(file, source.decimal, remarks.notes, tool.ragged)
        table = Table(file, layout, tool if _in_range(layout, tool) else Tool())
        if layout.title_lines:
            remarks.skip("lines above the table", 1, layout.title_lines)
    if table.tool.note:
        remarks.notes.insert(0, table.tool.note)
    return table


def _in_range(layout: Layout, tool: Tool) -> bool:
    for name, (low, high) in tool.ranges.items():
        for column in layout.named(name):
            numbers = field_patterns.plain_numbers(layout.sample[column])
            if numbers and not low <= np.median(numbers) <= high:
                return False
    return True
