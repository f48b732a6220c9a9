"""A measured trace as the sequence of conditions that a replayed channel goes through."""

import functools
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gym_flowsched.errors import FlowSchedError
from gym_flowsched.scenario import Replay
from gym_flowsched.traces.reading import read_traces

_Runs = tuple[NDArray[np.int64], NDArray[np.int64]]
_MAX_SLOTS = 2**53


def replay_runs(replay: Replay, slot_seconds: float | None) -> _Runs:
    """The condition and the slots of each stay, with the files end to end and their gaps closed.

    A slot has the condition of the latest sample at its start. Without `slot_seconds`, a slot is
    one sample. The arrays are shared between calls, and read-only.
    """
    states = [path.stat() for path in map(Path, replay.paths) if path.is_file()]
    return _runs(replay, slot_seconds, tuple((s.st_ino, s.st_size, s.st_mtime_ns) for s in states))


@functools.lru_cache(maxsize=8)
def _runs(replay: Replay, slot_seconds: float | None, _file_states: object) -> _Runs:
    """A comparison builds many simulators, which should not each read the files again."""
    conditions, ends, elapsed = [], [], 0.0
    for trace in read_traces(replay):
        if slot_seconds and trace.period_seconds is None:
            raise FlowSchedError(f"{trace.path} has no times; add replay.period_seconds.")
        sample_slots = (trace.period_seconds or 1) / slot_seconds if slot_seconds else 1.0
        sequence = trace.conditions(replay.thresholds)
        if not len(sequence):
            raise FlowSchedError(f"{trace.path} has no value with a time of its own to replay.")
        lasts = _last_of_each_run(sequence)
        conditions.append(sequence[lasts])
        ends.append(elapsed + (lasts + 1) * sample_slots)
        elapsed = ends[-1][-1]
    if elapsed > _MAX_SLOTS:
        raise FlowSchedError(f"the replay lasts over {_MAX_SLOTS:.0e} slots; raise slot_seconds.")

    # The margin absorbs rounding, which would move a change that falls on a slot's very start.
    end_slots = np.ceil(np.concatenate(ends) * (1 - 1e-13)).astype(np.int64)
    reached = np.diff(end_slots, prepend=0) > 0
    sequence, end_slots = np.concatenate(conditions)[reached], end_slots[reached]
    lasts = _last_of_each_run(sequence)
    runs = sequence[lasts].astype(np.int64), np.diff(end_slots[lasts], prepend=0)
    for array in runs:
        array.flags.writeable = False
    return runs


def _last_of_each_run(sequence: NDArray[np.int8]) -> NDArray[np.int64]:
    return np.flatnonzero(np.append(sequence[1:] != sequence[:-1], True))
