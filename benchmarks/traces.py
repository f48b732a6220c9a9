"""Time `flowsched fit` on generated logs of up to ten million rows, and take its peak memory.

Each figure is a whole run of the command in a new process, start-up included. Linux only.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from gym_flowsched._util.tables import table_text

TIME_FORMAT = "%Y.%m.%d_%H.%M.%S"
ROWS = (1_000_000, 5_000_000, 10_000_000)
BLOCK_ROWS = 250_000


def write_log(path: Path, rows: int) -> None:
    rng = np.random.default_rng(0)
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
    with path.open("wb") as file:
        file.write(b"Timestamp,RSRP,SNR,CQI,DL_bitrate\n")
        for first in range(0, rows, BLOCK_ROWS):
            seconds = 1_700_000_000 + np.arange(first, first + BLOCK_ROWS)
            good = np.cumsum(rng.random(BLOCK_ROWS) < 0.1) % 2
            columns = [
                pc.strftime(pa.array(seconds, pa.timestamp("s")), TIME_FORMAT),
                rng.integers(-120, -70, BLOCK_ROWS),
                rng.normal(12 * good, 3).round(1),
                rng.integers(4, 10, BLOCK_ROWS) + 6 * good,
                rng.integers(0, 90_000, BLOCK_ROWS),
            ]
            pyarrow.csv.write_csv(pa.table(columns, names=list("abcde")), file, options)


def measure(path: Path) -> tuple[float, float]:
    """CPU seconds and GB."""
    command = [sys.executable, "-m", "gym_flowsched", "fit", str(path), "--threshold", "10"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"The fit of {path} failed.")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, help="keep the logs here, and use them again")
    kept = parser.parse_args().folder
    table = []
    with tempfile.TemporaryDirectory() as scratch:
        for rows in ROWS:
            path = (kept or Path(scratch)) / f"G-NetTrack-{rows}.csv"
            if not path.exists():
                write_log(path, rows)
            seconds, memory = measure(path)
            size = path.stat().st_size / 1e6
            table.append([f"{rows:,}", f"{size:.0f}", f"{seconds:.1f}", f"{memory:.2f}"])
    print(table_text(["rows", "file (MB)", "CPU seconds", "peak memory (GB)"], table, left=()))


if __name__ == "__main__":
    main()
