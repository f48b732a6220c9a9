"""The data rate that each measured value stands for."""

import numpy as np
from numpy.typing import NDArray

from gym_flowsched.errors import FlowSchedError
from gym_flowsched.scenario import CQI_EFFICIENCY
from gym_flowsched.scenario.link import Link
from gym_flowsched.traces.log_files import OddLogsError, few_names, minority
from gym_flowsched.traces.trace import MEASURES, Measure, Trace

DEFAULT_BANDWIDTH_HZ = 10e6
_RANGES = {"cqi": (0, 15), "cqi-256qam": (0, 15), "snr": (-60, 100)}
_CQI_TABLES = {"cqi": "7.2.3-1", "cqi-256qam": "7.2.3-2"}
_PEAK_BPS = (1e3, 1e11)
"""Where the highest rate of a wireless link can lie."""
_LEAST_PLAIN_PEAK = 1e5
"""Rates without a unit that stay below this are likelier in kbit/s or Mbit/s than in bit/s."""


def common_measure(traces: list[Trace], given: str | None, notes: list[str]) -> Measure:
    """What all these logs hold. `given` counts unless their rows say."""
    # A column of unknown kind may go with any other, unless its name shows it to be another one.
    names = {trace.column for trace in traces if trace.measure.kind}
    told = [
        trace
        for trace in traces
        if trace.measure.kind or not (given or trace.column in names or trace.is_unnamed)
    ]
    if odd := minority(told, lambda trace: trace.measure):
        columns = " and ".join(dict.fromkeys(trace.column for trace in told))
        paths = [trace.path for trace in odd]
        raise OddLogsError(
            f"{few_names(paths)}: has {odd[0].column}, and {columns} cannot be pooled, as they "
            "differ in kind or unit; pass --column.",
            paths,
        )
    found = next((trace for trace in traces if trace.measure.kind), traces[0])
    if given is not None and not found.measure.in_rows:
        return MEASURES[given]
    if given is not None and MEASURES[given] != found.measure:
        notes.append(f"The rows state their own unit, so --measure {given} was not used.")
    if found.measure.guess:
        notes.append(f"{found.column} was taken for {found.measure.guess}; if not, pass --measure.")
    return found.measure


def check_guess(column: str, values: NDArray[np.float64], measure: Measure) -> None:
    """Refuse values that cannot be in a unit that the file does not state."""
    if measure.kind == "bytes" and measure.certain and (values % 1).any():
        raise FlowSchedError(
            f'{column} has parts of bytes; pass --decimal "," if those are thousands.'
        )
    low, high = values.min(), values.max()
    if measure.kind == "bps":
        least = _LEAST_PLAIN_PEAK if measure.bits == 1 else _PEAK_BPS[0]
        fits, others = least <= high * measure.bits <= _PEAK_BPS[1], "bps, kbps or mbps"
    else:
        fits, others = _out_of_range(values, measure) is None, "snr-linear for a power ratio"
    if measure.guess and not fits:
        raise FlowSchedError(
            f"{column} has no unit, and its values, {low:g} to {high:g}, cannot be in "
            f"{measure.guess} on a usual link. Pass --measure ({others}), --missing for a value "
            "that means that nothing was measured, or --rate for each condition."
        )


def sample_rates(
    values: NDArray[np.float64],
    measure: Measure,
    bandwidth_hz: float,
    link: Link,
    period: float | None,
) -> tuple[NDArray[np.float64] | None, str]:
    """Each sample's rate in bit/s and how it was found, or None and why there is none.

    An SNR is in dB here, however the log has it.
    """
    is_snr = measure.kind in ("snr", "snr-linear")
    if not is_snr and (link.rates != "shannon" or link.gap_db is not None):
        raise FlowSchedError(
            "--rates and --gap-db are for an SNR; pass --measure snr if it is one."
        )
    if link.overhead and not (is_snr or measure.kind in CQI_EFFICIENCY):
        raise FlowSchedError("--overhead is for a log of CQI or SNR; leave it out.")
    if measure.kind is None:
        return None, "No rates: pass --measure to say what the column holds, or --rate."
    if (extreme := _out_of_range(values, measure)) is not None:
        what = measure.kind[:3].upper() if measure.kind in _RANGES else "throughput"
        return None, (
            f"No rates: {extreme:g} is out of range for {what}. Pass it as --missing if it "
            "means that nothing was measured, or pass --rate."
        )
    start = "A condition's rate is the mean over its samples of"
    bandwidth = f"{bandwidth_hz / 1e6:g} MHz"
    overhead = f"{link.overhead * 100:g}% overhead" if link.overhead else "no overhead"
    if measure.kind in CQI_EFFICIENCY:
        efficiency = np.interp(values, range(16), CQI_EFFICIENCY[measure.kind])
        return bandwidth_hz * (1 - link.overhead) * efficiency, (
            f"{start} {bandwidth} times the CQI's spectral efficiency in 3GPP TS 36.213, "
            f"Table {_CQI_TABLES[measure.kind]}, with {overhead}."
        )
    if measure.kind == "bps":
        unit = f"{measure.bits:,.0f} bit/s"
        return values * measure.bits, f"{start} the throughput, read in units of {unit}."
    if measure.kind == "bytes":
        if period is None:
            return None, "No rates: bytes need times; pass --period."
        return values * 8 / period, f"{start} the bytes, as bits over the period."
    read = "in dB" if measure.kind == "snr" else "as a power ratio, and shown in dB"
    named = link.rates if isinstance(link.rates, str) else "that was given"
    rule = (
        "log2(1 + SNR) (Shannon)" if named == "shannon" else f"the efficiency in the table {named}"
    )
    return bandwidth_hz * link.efficiency(values), (
        f"{start} {bandwidth} times {rule}, with an SNR gap of {10 * np.log10(link.gap):.3g} dB "
        f"and {overhead}. The SNR was read {read}."
    )


def _out_of_range(values: NDArray[np.float64], measure: Measure) -> float | None:
    if measure.kind == "snr-linear" or (measure.kind == "snr" and measure.certain):
        return None  # a simulator's SNR can be anything
    low, high = _RANGES.get(measure.kind or "", (0, 1e15))
    return next((each for each in (values.min(), values.max()) if not low <= each <= high), None)
