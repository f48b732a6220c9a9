"""From the times of a log's rows to regular samples: as they are, or by sample and hold."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from gym_flowsched.errors import FlowSchedError
from gym_flowsched.scenario.replay import Timing, TraceSource
from gym_flowsched.traces.trace import LONG_BREAK, MAX_ROWS, MUCH, Trace

_Array = NDArray[np.float64]
_HOLDS: dict[Timing, str] = {
    "since-last": "for the time since the row before",
    "until-next": "until the next row",
}
_FEWEST_STEPS = 10
_MOST_STEPS_JUDGED = 100_000
_BIAS = 0.01
"""Short steps that would move a log's mean by more than this share make it uneven."""
_PAUSE = 20
"""A step is a pause if it is so many times longer than nine steps in ten."""


@dataclass(frozen=True)
class TimedLog:
    trace: Trace
    """With every row that has a time, a value or not. Its ticks and period are still open."""
    lines: NDArray[np.int64]
    steps: _Array
    """Seconds since the row before; infinite where a channel begins."""
    durations: _Array | None
    """How long each row lasts, if the log says so."""
    unitless_clock: str | None
    """The name of the times, if nothing gives their unit."""

    def held(self, timing: Timing) -> _Array:
        """The seconds for which each value holds; infinite where that is unknown."""
        if self.durations is not None:
            return self.durations
        return self.steps if timing == "since-last" else np.append(self.steps[1:], np.inf)


def guess_timing(log: TimedLog, kind: str | None) -> Timing:
    """A regular log has mostly one step, or gaps of whole periods that ignore the values."""
    if log.durations is not None:
        return "regular" if np.ptp(log.durations) < 1e-6 * log.durations[0] else "since-last"
    some = slice(None, None, len(log.steps) // _MOST_STEPS_JUDGED + 1)
    values, chunked = log.trace.values[some], {}
    for timing in _HOLDS:
        held = log.held(timing)[some]
        known = (held > 0) & (held < np.inf) & (values > 0)
        if known.sum() >= _FEWEST_STEPS:
            sizes = _spread(held[known] * values[known])
            if sizes < _spread(held[known]) / 2:  # rate times time is a chunk's size
                chunked[timing] = sizes
    if chunked:
        return min(chunked, key=chunked.__getitem__)
    # CQI and SNR are read at an instant, but a throughput is measured over the time before.
    uneven: Timing = "since-last" if kind in (None, "bps", "bytes") else "until-next"
    steps = log.steps[some]
    if len(steps := steps[(steps > 0) & (steps < np.inf)]) < _FEWEST_STEPS:
        return "regular"
    if _short_steps_bias(log.held(uneven)[some], values, kind):
        return uneven
    periods = steps / usual_step(steps)
    dropped = np.rint(periods) != 1
    odd = dropped & ((periods < 0.5) | (np.abs(periods - np.rint(periods)) > 0.25))
    on_the_clock = (np.abs(periods - 1) < 0.05).mean() > 0.75
    if on_the_clock or odd.sum() < max(3, len(odd) / 20, dropped.sum() / 4):
        return "regular"
    return uneven


def _short_steps_bias(held: _Array, values: _Array, kind: str | None) -> bool:
    """Whether rows that last under half a period would move the mean, if they counted as whole."""
    known = (held > 0) & (held < np.inf) & ~np.isnan(values)
    if known.sum() < _FEWEST_STEPS:
        return False
    held, values = held[known], values[known]
    # So many rows may be short that theirs is the usual step. Then one longer step, again and
    # again, fills most of the time, which the gaps of a regular log do not.
    ordered = np.sort(held)
    filling = ordered[np.searchsorted(np.cumsum(ordered), held.sum() / 2)]
    alike = np.abs(held / filling - 1) < 0.05
    in_a_row = held[1:][alike[1:] & alike[:-1]]
    is_clock = len(in_a_row) >= _FEWEST_STEPS and in_a_row.sum() > held.sum() / 2
    periods = held / (filling if is_clock else usual_step(held))
    weights = np.where(periods < 0.5, periods, 1)
    by_time = (values.sum() if kind == "bytes" else values @ weights) / weights.sum()
    return bool(abs(values.mean() - by_time) > _BIAS * np.abs(values).mean())


def _spread(positive: _Array) -> float:
    logarithms = np.log(positive)
    return float(np.abs(logarithms - np.median(logarithms)).mean())


def usual_step(steps: _Array) -> float:
    """The mean of the steps that skip no sample, even where most of them do."""
    steps = steps[steps < np.inf]
    guess = np.quantile(steps, 0.25, method="lower")
    centre = np.median(steps[np.abs(steps / guess - 1) < 0.5])
    return float(steps[np.abs(steps / centre - 1) < 0.5].mean())


def regular_samples(log: TimedLog, given_period: float | None) -> Trace:
    """A step of 0.5 to 1.5 periods counts as one. Of rows with one time, the last counts."""
    remarks, last = log.trace.remarks, np.append(log.steps[1:] > 0, True)
    remarks.skip_lines("rows with the same time as the next", log.lines[~last], lost=True)
    if last.mean() < 1 - MUCH:
        remarks.notes.append(
            f"Only {last.sum():,} of {len(last):,} rows have a time of their own. If the times are "
            "too coarse, pass --time-column none and --period; if the rows are of several "
            "channels, name their column with --split-by."
        )
    values, lines, steps = log.trace.values[last], log.lines[last], log.steps[log.steps > 0][1:]
    step = given_period if given_period and not log.unitless_clock else usual_step(steps)
    periods = np.rint(np.minimum(steps / step, LONG_BREAK)).astype(np.int64)
    if not (periods == 1).any():
        raise FlowSchedError(
            f"no two rows are one period apart: the period is {step:g} but the usual step is "
            f"{usual_step(steps):g}. Leave out --period, or pass --time-column none."
        )
    if (gaps := (periods > 1) & (steps < np.inf)).any():
        remarks.notes.append(
            "It was taken for a regular log with gaps. If its values hold across the long steps, "
            "pass --timing since-last or --timing until-next."
        )
    remarks.skip_lines("transitions across a gap in time", lines[1:][gaps])
    remarks.skip_lines("transitions of under half a period", lines[1:][periods == 0])
    periods[periods == 0] = LONG_BREAK
    known = ~np.isnan(values)
    remarks.skip_lines("rows without a value", lines[~known], lost=True)
    remarks.lost_time = 1 - known.sum() / (len(known) + (steps[gaps] / step - 1).sum())
    ticks, period = np.append(0, np.cumsum(periods)), given_period or float(f"{step:.5g}")
    return replace(log.trace, values=values[known], ticks=ticks[known], period_seconds=period)


def weigh_by_time(log: TimedLog, timing: Timing, max_step: float | None) -> Trace:
    """The rows with the seconds that they hold. Their ticks count the breaks before them."""
    values, remarks, held = log.trace.values, log.trace.remarks, log.held(timing)
    timed, missing = (held > 0) & (held < np.inf), np.isnan(values)
    paused = timed & (held > (max_step or np.inf))
    if not max_step and log.durations is None and (seen := timed & ~missing).any():
        paused = seen & _far_above_most(held, seen)
        if timing == "since-last":  # in an outage, the step is long because the rate is low
            paused &= _far_above_most(np.abs(values) * np.where(seen, held, 0), seen)
    if not (kept := timed & ~missing & ~paused).any():
        raise FlowSchedError("has no value that holds for any time; check --max-step and --timing.")
    # A log may give each value twice, at its start and at its end.
    twice = np.append(np.diff(values) == 0, False) | np.append(False, np.diff(values) == 0)
    remarks.skip_lines("rows that hold for no time", log.lines[~timed & ~missing & ~twice], True)
    remarks.skip_lines("rows without a value", log.lines[missing], lost=True)
    remarks.skip_lines("rows beside a pause", log.lines[paused & ~missing], lost=True)
    remarks.lost_time = 1 - held[kept].sum() / held[timed].sum()
    holds = "for its duration" if log.durations is not None else _HOLDS[timing]
    remarks.notes.append(
        f"Its rows were weighed by time, as in an uneven log: each value holds {holds}, "
        f"{held[kept].min():.3g} to {held[kept].max():.3g} s. If not, pass --timing."
        + " Far longer steps were taken for pauses; --max-step sets the limit."
        * bool(paused.any())
    )
    breaks = np.cumsum((~kept & (held > 0)) | np.isinf(log.steps), dtype=np.int64)
    return replace(log.trace, values=values[kept], ticks=breaks[kept], seconds=held[kept])


def _far_above_most(amounts: _Array, among: NDArray[np.bool_]) -> NDArray[np.bool_]:
    return amounts > _PAUSE * np.quantile(amounts[among], 0.9, method="lower")


def sample_and_hold(traces: list[Trace], source: TraceSource) -> list[Trace]:
    """Give weighed traces one period: the mean step, or less if over 10% of values last less."""
    weighed = [(trace, trace.seconds) for trace in traces if trace.seconds is not None]
    lasting = np.concatenate(
        [np.add.reduceat(s, np.flatnonzero(np.diff(t.values, prepend=np.nan))) for t, s in weighed]
    )
    steps = sum(len(seconds) for _, seconds in weighed)
    fine = min(np.quantile(lasting, 0.1), lasting.sum() / steps)
    affordable = lasting.sum() / min(max(10**6, 2 * steps), MAX_ROWS / 2)
    period = source.period_seconds or float(f"{max(fine, affordable):.2g}")
    if lasting.sum() / period > MAX_ROWS:
        raise FlowSchedError(
            f"a period of {period:g} s makes more than the limit of {MAX_ROWS:,} samples; "
            "raise --period, or check --time-unit."
        )

    def sampled(trace: Trace) -> Trace:
        if trace.seconds is None:
            return trace
        ends = np.cumsum(trace.seconds) / period
        rows = np.searchsorted(ends, np.arange(0.5, ends[-1]))
        ticks = np.arange(len(rows)) + LONG_BREAK * trace.ticks[rows]
        return replace(trace, ticks=ticks, rows=rows, period_seconds=period)

    return list(map(sampled, traces))
