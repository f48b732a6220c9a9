"""What a column measures, and the data rate that each of its values stands for."""

import re

import numpy as np
from numpy.typing import NDArray

from gym_flowsched.traces import spelling

MEASURE_NAMES = {
    "cqi": ("cqi", "widebandcqi", "dlcqi"),
    "snr": ("snr", "sinr", "rssnr", "sssinr"),
    "bps": ("throughput", "dlbitrate", "bitrate", "goodput", "tput", "rate"),
}
"""The names of the columns that are read unasked, the most wanted first."""

_BITS = {"bps": 1.0, "kbps": 1e3, "mbps": 1e6, "gbps": 1e9}
MEASURES = ("cqi", "snr", *_BITS)
_RATE_UNIT = re.compile(r"(?<![a-z])([kmg]?)(bit|byte|b)s?(ps|/s|/sec|_s|_per_s)\b", re.IGNORECASE)

# 3GPP TS 36.213, Table 7.2.3-1: bits a symbol, and code rates in 1024ths, for CQI 1 to 15.
_CODE_RATES = {
    2: (78, 120, 193, 308, 449, 602),
    4: (378, 490, 616),
    6: (466, 567, 666, 772, 873, 948),
}
_CQI_EFFICIENCY = [0.0] + [
    bits * rate / 1024 for bits, each in _CODE_RATES.items() for rate in each
]
_PLAUSIBLE = {"cqi": (0, 15), "snr": (-60, 100), "bps": (0, 1e15)}


def guess_measure(column: str, values: NDArray[np.float64]) -> tuple[str | None, float, str]:
    """A key of `MEASURE_NAMES`, the bit/s in a unit of throughput, and what had to be assumed."""
    if unit := _RATE_UNIT.search(column):
        in_bytes = unit[2].lower() == "byte" or (unit[2] == "B" and unit[3] != "PS")
        return "bps", _BITS[f"{unit[1].lower()}bps"] * (8 if in_bytes else 1), ""
    if spelling.bare_name(column) in ("dlbitrate", "ulbitrate"):
        return "bps", _BITS["kbps"], ""  # as G-NetTrack writes them
    words = {re.sub(r"\d+$", "", word) for word in spelling.words(column)}
    words.add(spelling.bare_name(column))
    for measure, names in MEASURE_NAMES.items():
        if words.intersection(names):
            return measure, 1.0, "bit/s" if measure == "bps" else ""
    if "column" in words and np.isin(values, range(len(_CQI_EFFICIENCY))).all():
        return "cqi", 1.0, "CQI, as it holds whole numbers from 0 to 15"
    return None, 1.0, ""


def named_measure(name: str) -> tuple[str, float]:
    return ("bps", _BITS[name]) if name in _BITS else (name, 1.0)


def sample_rates(
    values: NDArray[np.float64], measure: str | None, unit: float, bandwidth_hz: float
) -> tuple[NDArray[np.float64] | None, str]:
    """Each sample's rate in bit/s and how it was found, or None and why there is none."""
    if measure is None:
        return None, "No rates: pass --measure to say what the column holds, or give each --rate."
    lowest, highest = _PLAUSIBLE[measure]
    for extreme in (values.min(), values.max()):
        if not lowest <= extreme <= highest:
            what = "throughput" if measure == "bps" else measure.upper()
            return None, (
                f"No rates: {extreme:g} is out of range for {what}. Pass it as --missing if it "
                "means that nothing was measured, or give each --rate."
            )
    start = "A condition's rate is the mean over its samples of"
    bandwidth = f"{bandwidth_hz / 1e6:g} MHz"
    if measure == "cqi":
        efficiency = np.interp(values, range(len(_CQI_EFFICIENCY)), _CQI_EFFICIENCY)
        return bandwidth_hz * efficiency, (
            f"{start} {bandwidth} times the CQI's spectral efficiency in 3GPP TS 36.213, "
            "Table 7.2.3-1, with no overhead."
        )
    if measure == "snr":
        return bandwidth_hz * np.log2(1 + 10 ** (values / 10)), (
            f"{start} Shannon's capacity, {bandwidth} times log2(1 + SNR), with the SNR read in dB."
        )
    return values * unit, f"{start} the throughput, read in units of {unit:,.0f} bit/s."
