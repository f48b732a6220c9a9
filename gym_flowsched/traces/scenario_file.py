"""Fitted channels as a complete scenario file, with comments that say where each value is from."""

import math
import os
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gym_flowsched._util.output import refuse_overwrite, write_text
from gym_flowsched._util.tables import paragraph
from gym_flowsched.errors import FlowSchedError
from gym_flowsched.scenario import load_scenario, scenario_toml
from gym_flowsched.traces.channel_fit import ChannelFit, condition_spans
from gym_flowsched.traces.log_files import few_names
from gym_flowsched.traces.option_names import for_caller
from gym_flowsched.traces.slots import nearest_slot_matrix, slot_matrix
from gym_flowsched.traces.traffic import PerClass, arrival_rates, fitted_classes


def write_scenario(
    fit: ChannelFit | Mapping[str, ChannelFit],
    path: str | os.PathLike[str],
    *,
    slot_seconds: float = 0.001,
    mean_size_bits: PerClass = None,
    load: PerClass = None,
    capacity: int = 10,
    replay: bool = False,
    overwrite: bool = False,
    mean_load: PerClass = None,
    arrival_per_second: PerClass = None,
) -> list[str]:
    """Write a TOML scenario from fitted channels, and return notes on the conversion.

    Args:
        fit: The channel of every class, or a dict with each class's name and channel.
        path: The file to write.
        slot_seconds: The length of a slot, to which the fitted matrix is converted.
        mean_size_bits: The mean size of a flow. One channel gets a class for each size, by default
            2e5 and 2e6. Several channels take one size each or one for all, by default 2e6.
        load: The load at the best condition's rate; 0.3 by default. The classes share one number
            equally, and a list has each one's part.
        capacity: The most flows of a class.
        replay: Whether channels follow the traces themselves, at each sample's own rate. Rules and
            agents still plan with the fitted matrix.
        overwrite: Whether an existing file may be replaced.
        mean_load: In place of `load`, the load at the logs' mean rate, which does not depend on
            the conditions.
        arrival_per_second: In place of `load`, the new flows a second in each class.
    """
    path = Path(path)
    fits = {"": fit} if isinstance(fit, ChannelFit) else dict(fit)
    if path.suffix.lower() == ".json":
        raise FlowSchedError(f"{path} would hold TOML, for its comments; end the name in .toml.")
    refuse_overwrite([path], overwrite)
    if not 0 < slot_seconds < math.inf:
        raise FlowSchedError(f"the slot is {slot_seconds:g}; give a number above 0.")
    classes = fitted_classes(fits, mean_size_bits)

    channels, notes = {}, []
    for name, each in fits.items():
        try:
            channels[each], own = _channel(each, slot_seconds, path if replay else None)
        except FlowSchedError as error:
            raise FlowSchedError(f"{name}: " * (len(fits) > 1) + for_caller(str(error))) from None
        notes += [f"{name}: " * (len(fits) > 1 and "off by" in note) + note for note in own]
    tables = [
        {"name": each.name, "mean_size_bits": each.mean_size_bits, "capacity": capacity}
        | channels[each.fit]
        for each in classes
    ]
    fields = {"slot_seconds": slot_seconds, "classes": tables}
    # Any traffic will do to work out the completions, which the real traffic may need.
    unloaded = [table | {"arrival": 1e-9} for table in tables]
    loaded = load_scenario(fields | {"classes": unloaded}).classes
    traffic = {"load": load, "mean_load": mean_load, "arrival_per_second": arrival_per_second}
    rates = arrival_rates(classes, loaded, slot_seconds, traffic)
    if sum(rates) > 1:
        raise FlowSchedError(
            f"that traffic is {sum(rates):.3g} new flows a slot, but at most one can arrive; "
            "lower the load, shorten the slot or raise the sizes."
        )
    for table, rate in zip(tables, rates, strict=True):
        table["arrival"] = rate

    scenario, notes = load_scenario(fields), list(dict.fromkeys(notes))
    at_mean = sum(r * each.mean_slots(slot_seconds) for r, each in zip(rates, classes, strict=True))
    loads = (
        f"The load is {scenario.load:.3g} at the best condition's rate, and {at_mean:.2f} at the "
        "mean rate."
    )
    write_text(path, _commented(scenario_toml(scenario), fits, notes, loads))
    return [*notes, loads]


def _channel(
    fit: ChannelFit, slot_seconds: float, replayed_from: Path | None
) -> tuple[dict[str, Any], list[str]]:
    """A class's keys for its channel, and notes on them."""
    if fit.period_seconds is None:
        raise FlowSchedError("the log has no times; pass --period, the seconds between its rows.")
    if fit.rates_bps is None:
        raise FlowSchedError(f"a scenario needs a rate for each condition. {fit.rate_basis}")
    slots, notes = fit.period_seconds / slot_seconds, _slot_notes(fit.period_seconds, slot_seconds)
    try:
        transition, miss = slot_matrix(fit.transition, fit.lower, fit.upper, slots)
        why = "which sampling error can explain."
    except FlowSchedError as error:
        if replayed_from is None:
            raise FlowSchedError(f"{error} Or pass --replay, which needs no such matrix.") from None
        transition, miss = nearest_slot_matrix(fit.transition, slots)
        why = "and is the nearest. The replay does not use it, but rules that plan ahead do."
    if miss:
        notes.append(
            "No slot's matrix gives the fitted one exactly. This one is off by at most "
            f"{miss:.2g} in any entry over a period, {why}"
        )
    keys: dict[str, Any] = {
        "rates_bps": [float(f"{rate:.7g}") for rate in fit.rates_bps],
        "transition": transition.tolist(),
    }
    if replayed_from:
        replay = fit.measured_replay or fit.replay.model_copy(update={"rates": "mean"})
        if replay.rates == "mean":
            notes.append("The replay serves the rates that were given, not each sample's own.")
        keys["replay"] = table = replay.model_dump(exclude_defaults=True)
        for key in table.keys() & {"paths", "held_out"}:
            table[key] = [_seen_from(replayed_from.resolve().parent, Path(p)) for p in table[key]]
    elif fit.replay.held_out:
        notes.append(for_caller("Only a scenario with --replay lists the held-out logs."))
    return keys, notes


def _slot_notes(period: float, slot: float) -> list[str]:
    if math.isclose(period, slot, rel_tol=1e-6):
        return [f"A slot is one sample period, {period:g} s."]
    notes = [f"The matrix was converted from the log's period, {period:g} s, to a {slot:g} s slot."]
    if period > slot:
        notes.append(
            f"Fading faster than {period:g} s is invisible in the log, so the scenario has none, "
            "and may understate what a scheduler gains by waiting for a good channel."
        )
    return notes


def _seen_from(folder: Path, trace: Path) -> str:
    try:
        return Path(os.path.relpath(trace.resolve(), folder)).as_posix()
    except ValueError:  # on another Windows drive
        return trace.resolve().as_posix()


def _commented(toml: str, fits: Mapping[str, ChannelFit], notes: list[str], loads: str) -> str:
    opening = ["Written by `flowsched fit`."]
    for name, fit in fits.items():
        opening.append(
            f"{name}: " * bool(name) + f"Fitted to {fit.column} in {few_names(fit.replay.paths)}. "
            f"Its conditions, worst first: {'; '.join(condition_spans(fit.thresholds))}. "
            f"Transitions seen: {fit.counts.tolist()}."
        )
        opening += [note for note in fit.notes if note not in opening]
    comments = {
        "slot_seconds": "To change the slot, fit again: transition and arrival are for this one.",
        "rates_bps": " ".join(dict.fromkeys(fit.rate_basis for fit in fits.values())),
        "mean_size_bits": "Flow sizes are geometric, with this mean.",
        "transition": " ".join(["Over one slot, from row to column.", *notes]),
        "arrival": f"The probability of a new flow in a slot; a list is by condition. {loads}",
        "capacity": "A flow that finds this many of its class present is blocked.",
        "replay": "Channels follow the logs, each flow from a random moment. Paths are relative "
        "to this file. Remove the line to use the fitted matrix.",
    }
    lines = [*map(_comment, opening), ""]
    for line in toml.split("\n"):
        if comment := comments.pop(line.partition(" = ")[0], None):
            lines.append(_comment(comment))
        lines.append(line)
    return "\n".join(lines)


def _comment(text: str) -> str:
    return textwrap.indent(paragraph(text), "# ")
