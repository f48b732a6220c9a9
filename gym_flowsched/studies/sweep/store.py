"""A sweep's folder. Each finished job is a file, so a rerun does only what is missing."""

import hashlib
import itertools
import json
import re
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gym_flowsched._util.output import atomic_path, refuse_overwrite, write_text
from gym_flowsched._util.tables import encodable
from gym_flowsched.errors import FlowSchedError, option
from gym_flowsched.studies.sweep.grid import point_text
from gym_flowsched.studies.sweep.jobs import FIGURES, Cell, Outcome

FORMAT_VERSION = 1
_LONGEST_NAME = 100


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.table, self.plot = folder / "sweep.csv", folder / "sweep.png"
        self._cells = folder / "cells"
        self._superseded = folder / "superseded"

    def open(self, cells: Sequence[Cell], overwrite: bool) -> None:
        """Make the folder that of these jobs. Only `overwrite` sets other results aside."""
        if not self._cells.is_dir():
            refuse_overwrite([self.table, self.plot, self.folder / "agents"], overwrite)
        renames = {self._cells / f"{cell.released_key}.json": self._path(cell) for cell in cells}
        wanted = {*renames, *renames.values()}
        stored = (path for path in self._cells.glob("*.json") if re.fullmatch(r"\w{24}", path.stem))
        others = [path for path in stored if path not in wanted]
        if others and not overwrite:
            raise FlowSchedError(
                f"{self.folder} holds {len(others)} results that are not in this sweep, as the "
                "grid, an option, or a policy's file or code has changed, or an upgrade has "
                "changed a learner or how your policies are judged. Choose another folder, or pass "
                f"{option('overwrite', True)} to move them to {self._superseded}."
            )
        if others:
            self._set_aside(others, {cell.policy for cell in cells if cell.training is not None})
        for old, new in renames.items():
            if old != new and old.exists():
                old.replace(new)
        self._cells.mkdir(parents=True, exist_ok=True)

    def _set_aside(self, paths: Sequence[Path], algorithms: set[str]) -> None:
        """Agents of these algorithms go too, or a pattern with {seed} would find old and new."""
        places = (self._superseded / str(number) for number in itertools.count(1))
        place = next(each for each in places if not each.exists())
        (place / "cells").mkdir(parents=True)
        if self.table.exists():
            self.table.replace(place / self.table.name)
        agents = {
            agent.relative_to(self.folder).as_posix(): agent
            for agent in self.folder.glob("agents/*/*/*")
            if agent.parent.parent.name in algorithms
        }
        for path in paths:
            if (name := str((_read(path) or {}).get("agent"))) in agents:
                (place / name).parent.mkdir(parents=True, exist_ok=True)
                agents.pop(name).replace(place / name)
            path.replace(place / "cells" / path.name)

    def load(self, cell: Cell) -> dict[str, Any] | None:
        """The job's figures; None if they are missing or damaged."""
        return _read(self._path(cell))

    def save(self, cell: Cell, outcome: Outcome) -> None:
        """The figures are written last, so that a job with figures has its whole agent."""
        agent = None
        if outcome.agent_files:
            agent = f"agents/{cell.policy}/{_folder_name(cell)}/{cell.seed}"
            shutil.rmtree(self.folder / agent, ignore_errors=True)
            for name, content in outcome.agent_files.items():
                with atomic_path(self.folder / agent / name) as partial:
                    partial.write_bytes(content)
        stored = {"version": FORMAT_VERSION, **outcome.figures, "agent": agent}
        write_text(self._path(cell), json.dumps(stored))

    def _path(self, cell: Cell) -> Path:
        return self._cells / f"{cell.key}.json"


def _read(path: Path) -> dict[str, Any] | None:
    try:
        stored = json.loads(path.read_text("utf-8"))
        if stored["version"] == FORMAT_VERSION:
            return {name: stored[name] for name in (*FIGURES, "agent")}
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        pass
    return None


def _folder_name(cell: Cell) -> str:
    text = encodable(point_text(cell.point.name, cell.point.values))
    safe = re.sub(r"[^\w=,.-]", "_", text, flags=re.ASCII).strip(".")[:_LONGEST_NAME]
    return text if safe == text else f"{safe}-{hashlib.sha256(text.encode()).hexdigest()[:8]}"
