"""Generated traces for the tests."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

SAMPLES = Path(__file__).parent / "samples"
CQI = [4, 5, 12, 13, 12, 6, 11, 3, 4, 14, 12, 5]
COUNTS = [[2, 3], [3, 3]]
"""Of `CQI` at the threshold 10."""


def markov_path(transition, length, seed):
    """Conditions drawn stay by stay, which is quick for a slow chain."""
    rng = np.random.default_rng(seed)
    transition = np.array(transition)
    leaving = 1 - np.diag(transition)
    onward = np.cumsum((transition - np.diag(np.diag(transition))) / leaving[:, None], axis=1)
    conditions, stays, total = [0], [], 0
    while total < length:
        stays.append(rng.geometric(leaving[conditions[-1]]))
        total += stays[-1]
        conditions.append(np.searchsorted(onward[conditions[-1]], rng.random()))
    return np.repeat(np.array(conditions[:-1], np.int8), stays)[:length]


def write(path, text):
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def write_column(path, values, name="CQI"):
    return write(path, "\n".join([name, *map(str, values)]) + "\n")


def write_folder(folder, mbps, outages=False):
    """Four logs of throughput around `mbps`, with a row a second. Returns their means in bit/s."""
    folder.mkdir()
    means = []
    for number in range(4):
        rng = np.random.default_rng([mbps, number])
        rates = (mbps * np.repeat(rng.uniform(0.3, 1.7, 40), 5)).round(2)
        rates[100:115] *= not outages
        rows = (f"{second},{rate}\n" for second, rate in enumerate(rates))
        write(folder / f"{number}.csv", "".join(["time_s,mbps\n", *rows]))
        means.append(1e6 * rates.mean())
    return np.array(means)


def timed_log(form="%Y-%m-%d %H:%M:%S", start=datetime(2024, 3, 5, 10, 0, 55), step=1.0):
    """`CQI` with times, a word and a decimal number in each row."""
    times = [start + timedelta(seconds=row * step) for row in range(len(CQI))]
    rows = [f"{at:{form}},Cork,{cqi - 7.5},{cqi}\n" for at, cqi in zip(times, CQI, strict=True)]
    return "".join(["Time,Place,SNR,CQI\n", *rows])
