"""Maximum-likelihood fit of a Markov chain to traces, by counting transitions.

Source: Anderson and Goodman (1957).
"""

import logging
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from gym_flowsched.errors import ON_COMMAND_LINE, FlowSchedError, check_choice
from gym_flowsched.scenario import CQI_EFFICIENCY, Replay
from gym_flowsched.scenario.chains import long_run_matrix
from gym_flowsched.scenario.fields import MAX_CONDITIONS, describe_problems
from gym_flowsched.scenario.link import Link
from gym_flowsched.traces import fit_notes
from gym_flowsched.traces.autocorrelation import autocorrelation, stay_survival
from gym_flowsched.traces.channel_fit import ChannelFit, Skipped, condition_spans
from gym_flowsched.traces.log_files import (
    OddLogsError,
    Paths,
    few_names,
    find_logs,
    minority,
    split_held_out,
    without,
)
from gym_flowsched.traces.option_names import for_caller
from gym_flowsched.traces.rates import (
    DEFAULT_BANDWIDTH_HZ,
    check_guess,
    common_measure,
    sample_rates,
)
from gym_flowsched.traces.reading import read_traces
from gym_flowsched.traces.trace import MEASURES, Measure, Trace

_NORMAL_QUANTILE = 1.959963984540054  # for 95% on two sides
_PERIOD_TOLERANCE = 0.02


def fit_channel(
    paths: Paths,
    *,
    thresholds: Sequence[float] | None = None,
    conditions: int | None = None,
    measure: str | None = None,
    bandwidth_hz: float = DEFAULT_BANDWIDTH_HZ,
    rates_bps: Sequence[float] | None = None,
    rates: str | Sequence[Sequence[float]] = "shannon",
    gap_db: float | None = None,
    overhead: float = 0.0,
    exclude: Paths = (),
    hold_out: float = 0.0,
    **reading: Any,
) -> ChannelFit:
    """Fit a finite-state Markov channel to logs of CQI, SNR or throughput.

    Args:
        paths: CSV or TSV logs, outputs of ns-3, srsRAN or iperf3, or Mahimahi traces, as files,
            folders or patterns like "logs/*.csv". The transitions of all their users are pooled.
        thresholds: A value at or above one is in the better condition. They are in the column's
            unit, but in dB for an SNR that is a power ratio.
        conditions: In place of `thresholds`, how many conditions to cut, with as nearly equal
            shares of the time as ties allow; two by default.
        measure: What the column holds, where the file does not say: "cqi", "cqi-256qam", "snr"
            (in dB), "snr-linear", "bps", "kbps", "mbps", "gbps", or "bytes" in each period.
        bandwidth_hz: Turns a CQI or an SNR into a rate.
        rates_bps: Each condition's rate, in place of the mean of its samples' rates.
        rates: How an SNR becomes a rate. It has the choices of `Fading`, as do the next two.
        gap_db: The SNR gap.
        overhead: The share of the rate of a CQI or an SNR that carries no data.
        exclude: The names of files to leave out, which may have wildcards.
        hold_out: The share of the files to keep from the fit, for `replay_study`. They are evenly
            spaced, so 0.5 takes every second one.
        **reading: The keys of a scenario's `replay` table: `column`, `user`, `direction`,
            `split_by`, `format`, `time_column`, `time_unit`, `timing`, `max_step_seconds`,
            `period_seconds`, `bin_ms`, `missing`, `decimal`, `date_order` and `encoding`.

    Example:
        ```python
        fit = fit_channel("DlRsrpSinrStats.txt", thresholds=[5, 15], user=3)
        print(fit.transition, fit.rates_bps)
        ```
    """
    given = () if thresholds is None else np.atleast_1d(thresholds).tolist()
    try:
        files, held_out = split_held_out(without(find_logs(paths), exclude), hold_out)
    except FlowSchedError as error:
        raise FlowSchedError(for_caller(str(error))) from None
    try:
        keys = {"paths": files, "held_out": held_out, "thresholds": given}
        replay = Replay.model_validate(keys | reading)
        link = Link.model_validate({"rates": rates, "gap_db": gap_db, "overhead": overhead})
    except ValidationError as error:
        raise FlowSchedError(describe_problems(error)) from None
    size = _number_of_conditions(replay.thresholds, conditions)
    _check_rate_options(measure, bandwidth_hz, rates_bps, size)
    if rates_bps is not None and link != Link():
        raise FlowSchedError(
            for_caller("--rate gives the final rates; leave out --rates, --gap-db and --overhead.")
        )
    try:
        if replay.held_out:
            replay = _suited_to_held_out(replay, measure)
        return _fit(replay, size, measure, bandwidth_hz, link, rates_bps)
    except OddLogsError as error:
        raise FlowSchedError(f"{for_caller(str(error))} {error.advice}") from None
    except FlowSchedError as error:
        raise FlowSchedError(for_caller(str(error))) from None


def _suited_to_held_out(replay: Replay, measure: str | None) -> Replay:
    """Find out now whether all the logs can be read alike. The fit learns only their timing."""
    every = replay.model_copy(update={"paths": replay.paths + replay.held_out})
    traces = read_traces(every, measure=measure)
    common_measure(traces, measure, [])
    timings = (trace.remarks.settled.get("timing") for trace in traces)
    return replay.model_copy(update={"timing": next(filter(None, timings), replay.timing)})


def _fit(
    replay: Replay,
    size: int,
    measure: str | None,
    bandwidth_hz: float,
    link: Link,
    rates_bps: Sequence[float] | None,
) -> ChannelFit:
    traces = read_traces(replay, measure=measure)
    notes, warnings = fit_notes.on_reading(traces), fit_notes.on_losses(traces)
    for trace in traces:
        replay = replay.model_copy(update=trace.remarks.settled)
    period, by_time = _common_period(traces), replay.timing not in (None, "regular")
    held = found = common_measure(traces, "snr-linear" if replay.linear_snr else measure, notes)
    try:
        if linear := held.kind == "snr-linear":
            traces = [trace.in_decibels() for trace in traces]
        if per_second := replay.per_second or (by_time and held.kind == "bytes"):
            traces, held = [trace.per_second() for trace in traces], Measure("bps", 8)
        values = np.concatenate([trace.values for trace in traces])
        weights = np.concatenate([trace.weights for trace in traces]) if by_time else None
        _check_variation(traces, values)
        if rates_bps is None:
            check_guess(traces[0].column, values, held)
        cuts = replay.thresholds or _cuts(values, weights, size)
        replay = replay.model_copy(
            update={"thresholds": cuts, "linear_snr": linear, "per_second": per_second}
        )
        by_trace = [trace.conditions(cuts) for trace in traces]
        pairs = zip(by_trace, traces, strict=True)
        samples = [(own[t.rows], t.ticks) for own, t in pairs if len(t.ticks)]
        occupancy = np.sum([np.bincount(each, minlength=size) for each, _ in samples], axis=0)
        counts = np.sum([_count_transitions(*each, size) for each in samples], axis=0)
        _check_chain(counts, occupancy, cuts, values)
    except FlowSchedError as error:
        flags = "--user", "--direction", "--split-by", "--timing"
        read = [note for note in traces[0].remarks.notes if any(flag in note for flag in flags)]
        files = replay.paths[0] if len(replay.paths) == 1 else few_names(replay.paths)
        raise FlowSchedError(" ".join([f"{files}: {error}", *read])) from None

    sequence = np.concatenate(by_trace)
    time = np.bincount(sequence, weights)
    mean_rates, measured, basis = None, None, "The rates were given."
    if rates_bps is not None:
        mean_rates = np.array(rates_bps, float)
    else:
        each_rate, basis = sample_rates(values, held, bandwidth_hz, link, period)
        if each_rate is not None:
            mean_rates = (
                np.bincount(sequence, each_rate * (1 if weights is None else weights)) / time
            )
            if held.kind in ("snr", "snr-linear") and link.rates == "shannon":
                notes += fit_notes.on_efficiency(mean_rates[-1] / bandwidth_hz)
            warnings += fit_notes.on_slow_time(each_rate, mean_rates[sequence], weights)
            measured = _at_measured_rates(replay, found, measure, bandwidth_hz, link)
    transition = counts / counts.sum(axis=1, keepdims=True)
    lower, upper = _wilson_interval(counts)
    if by_time:
        transition = _with_steady_state(transition, time / time.sum())
        lower, upper = np.minimum(lower, transition), np.maximum(upper, transition)
    steady_state = long_run_matrix(transition)[0]
    correlation = autocorrelation(samples, transition, steady_state)
    for warning in () if ON_COMMAND_LINE.get() else warnings:
        logging.getLogger(__name__).warning("%s", warning)
    return ChannelFit(
        replay=replay,
        column=traces[0].column,
        period_seconds=period,
        samples=occupancy,
        counts=counts,
        transition=transition,
        lower=lower,
        upper=upper,
        steady_state=steady_state,
        rates_bps=mean_rates,
        rate_basis=for_caller(basis),
        skipped=tuple(
            Skipped(str(trace.path), reason, count, line)
            for trace in traces
            for reason, (count, line) in trace.remarks.skipped.items()
        ),
        notes=tuple(map(for_caller, [*notes, *fit_notes.on_chain(counts, correlation), *warnings])),
        autocorrelation=correlation,
        stay_survival=stay_survival(samples, transition),
        users=tuple(dict.fromkeys(user for trace in traces for user in trace.users)),
        mean_rate_bps=None if mean_rates is None else float(mean_rates @ time / time.sum()),
        measured_replay=measured,
    )


def _at_measured_rates(
    replay: Replay, found: Measure, given: str | None, bandwidth_hz: float, link: Link
) -> Replay:
    """The replay with all that it takes to find the fit's rates again, also in other logs."""
    guessed = (name for name, each in MEASURES.items() if found.guess and each == found)
    keys: dict[str, Any] = {"rates": "measured", "measure": given or next(guessed, None)}
    if found.kind in (*CQI_EFFICIENCY, "snr", "snr-linear"):
        keys |= {"bandwidth_hz": float(bandwidth_hz), "link": None if link == Link() else link}
    return replay.model_copy(update=keys)


def _with_steady_state(
    transition: NDArray[np.float64], shares: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The same moves, with each condition's stays scaled so that it has its share of the time."""
    stay = np.eye(len(shares))
    moves = (transition - stay) * (long_run_matrix(transition)[0] / shares)[:, None]
    return stay + moves / max(1, -moves.min())


def _number_of_conditions(thresholds: tuple[float, ...], conditions: int | None) -> int:
    if thresholds and conditions not in (None, len(thresholds) + 1):
        raise FlowSchedError(
            f"the thresholds make {len(thresholds) + 1} conditions, not {conditions}; "
            "give either thresholds or conditions."
        )
    size = max(len(thresholds), 1) + 1 if conditions is None else conditions
    if size not in range(2, MAX_CONDITIONS + 1):
        raise FlowSchedError(f"conditions is {size}; give from 2 to the limit of {MAX_CONDITIONS}.")
    return int(size)


def _check_rate_options(
    measure: str | None, bandwidth_hz: float, rates_bps: Sequence[float] | None, size: int
) -> None:
    if measure is not None:
        check_choice("measure", measure, MEASURES)
    if not 0 < bandwidth_hz < math.inf:
        raise FlowSchedError(f"the bandwidth is {bandwidth_hz:g} Hz; give a number above 0.")
    if rates_bps is not None:
        rising = (np.diff(rates_bps, prepend=0) >= 0).all()
        if len(rates_bps) != size or not (rising and 0 < rates_bps[-1] < math.inf):
            raise FlowSchedError(
                f"the rates are {list(rates_bps)}; give {size} in bit/s, from the lowest up."
            )


def _common_period(traces: list[Trace]) -> float | None:
    def period(trace: Trace) -> float:
        return trace.period_seconds or math.inf

    def first_alike(trace: Trace) -> float:
        periods = map(period, traces)
        return next(p for p in periods if math.isclose(p, period(trace), rel_tol=_PERIOD_TOLERANCE))

    if odd := minority(traces, first_alike):
        usual = next(trace for trace in traces if first_alike(trace) not in map(first_alike, odd))
        one, other = (
            f"{p:g} s" if p < math.inf else "unknown" for p in map(period, (usual, odd[0]))
        )
        raise OddLogsError(
            f"the period is {one} in {usual.path} but {other} in {odd[0].path}, so their "
            "counts cannot be pooled; fit them apart, or pass --period where it is unknown.",
            [trace.path for trace in odd],
        )
    return traces[0].period_seconds


def _check_variation(traces: list[Trace], values: NDArray[np.float64]) -> None:
    if not any(trace.joined.any() for trace in traces):
        raise FlowSchedError(
            f"no two values of {traces[0].column} follow each other directly, so there is no "
            "transition to count; give a log with fewer gaps."
        )
    if values.min() == values.max():
        raise FlowSchedError(
            f"{traces[0].column} is constant at {values[0]:g}, so there is no fading to fit; "
            "choose another --column or a longer log."
        )
    if (values[1:] >= values[:-1]).all() and len(np.unique(values)) > MAX_CONDITIONS:
        raise FlowSchedError(
            f"{traces[0].column} only rises, as times do; choose another --column, or check that "
            "the measurements are numbers and that one separator divides all columns."
        )


def _cuts(
    values: NDArray[np.float64], weights: NDArray[np.float64] | None, size: int
) -> tuple[float, ...]:
    """The values nearest to the quantiles that leave no condition empty."""
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) < size:
        raise FlowSchedError(
            f"there are only {len(levels)} different values, too few for {size} conditions; "
            "lower --conditions."
        )
    time = counts if weights is None else np.bincount(np.searchsorted(levels, values), weights)
    share_below = (np.cumsum(time) - time) / time.sum()
    chosen = [0]
    for cut in range(1, size):
        nearest = int(np.abs(share_below - cut / size).argmin())
        chosen.append(min(max(nearest, chosen[-1] + 1), len(levels) - size + cut))
    return tuple(levels[chosen[1:]].tolist())


def _count_transitions(
    conditions: NDArray[np.int8], ticks: NDArray[np.int64], size: int
) -> NDArray[np.int64]:
    pairs = conditions[:-1].astype(np.int16) * size + conditions[1:]
    return np.bincount(pairs[np.diff(ticks) == 1], minlength=size**2).reshape(size, size)


def _check_chain(
    counts: NDArray[np.int64],
    occupancy: NDArray[np.int64],
    thresholds: tuple[float, ...],
    values: NDArray[np.float64],
) -> None:
    """Every condition must lead to every other, or the steady state would rest on no evidence."""
    names = [f"condition {n} ({span})" for n, span in enumerate(condition_spans(thresholds))]
    if not occupancy.all():
        raise FlowSchedError(
            f"{names[occupancy.argmin()]} never occurs; the values run from {values.min():g} to "
            f"{values.max():g}. Move the thresholds, or pass --conditions in their place."
        )
    fix = "Give a longer log, other thresholds or fewer conditions."
    departures = counts.sum(axis=1) - np.diag(counts)
    if not departures.all():
        raise FlowSchedError(
            f"{names[departures.argmin()]} is never left, so how long it lasts is unknown. {fix}"
        )
    reached = np.linalg.matrix_power((counts > 0) | np.eye(len(counts), dtype=bool), len(counts))
    if not reached.all():
        start, end = np.argwhere(~reached)[0]
        raise FlowSchedError(f"the trace never gets from {names[start]} to {names[end]}. {fix}")


def _wilson_interval(counts: NDArray[np.int64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    trials, square = counts.sum(axis=1, keepdims=True), _NORMAL_QUANTILE**2
    centre = (counts + square / 2) / (trials + square)
    spread = np.sqrt(square * (counts * (1 - counts / trials) + square / 4)) / (trials + square)
    lower = np.where(counts == 0, 0.0, centre - spread)
    return lower, np.where(counts == trials, 1.0, centre + spread)
