"""What a fit tells its user: what it assumed, what it left out, and where its chain falls short."""

import math
import re

import numpy as np
from numpy.typing import NDArray

from gym_flowsched.scenario import CQI_EFFICIENCY
from gym_flowsched.traces.autocorrelation import Curve
from gym_flowsched.traces.trace import MUCH, Trace

_FEW_DEPARTURES = 20
_FAR_SLOWER, _MUCH_SLOW_TIME = 4, 0.01
_FIGURES = re.compile(r"\([^()]*\)|\d[\d.,e+-]*")


def on_reading(traces: list[Trace]) -> list[str]:
    """Each note once, with the figures of the first file that has it."""
    alike: dict[str, list[tuple[str, str]]] = {}
    for trace in traces:
        for note in trace.remarks.notes:
            alike.setdefault(_FIGURES.sub("", note), []).append((trace.path.name, note))
    return [f"{name}{_likewise(len(others))}: {note}" for (name, note), *others in alike.values()]


def _likewise(others: int) -> str:
    return f", and likewise {others:,} more log{'s' * (others > 1)}" if others else ""


def on_losses(traces: list[Trace]) -> list[str]:
    losses = []
    for trace in traces:
        lost = trace.remarks.lost_rows
        shares = {"time": trace.remarks.lost_time, "rows": lost / max(lost + len(trace.values), 1)}
        if much := [f"{share:.0%} of the {what}" for what, share in shares.items() if share > MUCH]:
            losses.append((max(shares.values()), f"{' and '.join(much)} of {trace.path.name}"))
    if not losses:
        return []
    others = len(losses) - 1
    more = f", and over {MUCH:.0%} of {others:,} more log{'s' * (others > 1)}" if others else ""
    return [
        f"Warning: the fit leaves out {max(losses)[1]}{more}. It is biased if the channel was "
        "different there; see what was skipped."
    ]


def on_slow_time(
    own: NDArray[np.float64], of_condition: NDArray[np.float64], time: NDArray[np.float64] | None
) -> list[str]:
    """From each sample's own rate, that of its condition, and how long it holds."""
    share = np.average(own < of_condition / _FAR_SLOWER, weights=time)
    if share < _MUCH_SLOW_TIME:
        return []
    return [
        f"Warning: the conditions hide slow time. For {share:.1%} of the time, the rate is under "
        f"1/{_FAR_SLOWER} of its condition's. Flows pile up there, so the chain understates costs. "
        "A scenario with --replay plays the real rates, and `flowsched replay` compares the two."
    ]


def on_efficiency(efficiency: float) -> list[str]:
    if efficiency <= (most := CQI_EFFICIENCY["cqi-256qam"][-1]):
        return []
    return [
        f"The best condition has {efficiency:.3g} bit/s/Hz, but LTE's 256-QAM ends at {most:.2g}. "
        "For rates that real links reach, pass --rates cqi-bler10."
    ]


def on_chain(counts: NDArray[np.int64], autocorrelation: Curve) -> list[str]:
    doubts = []
    departures = counts.sum(axis=1) - np.diag(counts)
    if departures.min() < _FEW_DEPARTURES:
        doubts.append(
            f"Condition {departures.argmin()} is left only {departures.min()} time(s), "
            "so its row is rough; a longer log would help."
        )
    # A rough bar: several standard errors, and large enough to matter.
    miss = np.abs(autocorrelation.trace - autocorrelation.model)
    if miss.max() > max(0.1, 4 / math.sqrt(departures.sum())):
        at = miss.argmax()
        doubts.append(
            f"The trace does not behave like this chain: {autocorrelation.periods[at]} samples "
            f"apart its autocorrelation is {autocorrelation.trace[at]:z.2f}, and the chain's "
            f"{autocorrelation.model[at]:z.2f}. Take the intervals as too narrow, and judge "
            "policies on the logs themselves, with --replay."
        )
    return doubts
