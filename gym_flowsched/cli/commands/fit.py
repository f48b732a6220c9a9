"""The command `flowsched fit`, which fits Markov channels to measured logs."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gym_flowsched._util.tables import printable
from gym_flowsched.cli.named_paths import named_paths
from gym_flowsched.cli.options import json_option, overwrite_option
from gym_flowsched.cli.printing import print_json, print_text

if TYPE_CHECKING:
    from gym_flowsched.traces import ChannelFit

_FILE = click.Path(dir_okay=False, path_type=Path)
_FOR_OUT = (
    "slot_ms",
    "mean_size_bits",
    "load",
    "mean_load",
    "arrival_per_second",
    "capacity",
    "replay",
)


def _name_or_table(_context: click.Context, _option: click.Parameter, text: str) -> Any:
    try:
        return json.loads(text) if text.lstrip().startswith("[") else text
    except (ValueError, RecursionError):
        raise click.BadParameter('write a table like "[[0, 0.5], [10, 2]]".') from None


@click.command()
@click.argument("traces", metavar="TRACE...", nargs=-1)
@click.option(
    "--class",
    "named",
    multiple=True,
    callback=named_paths,
    metavar="NAME=PATH",
    help="Logs of a class: a file, a folder or a quoted pattern. Repeat it for more.",
)
@click.option("--exclude", multiple=True, metavar="FILE", help="Leave out this file or pattern.")
@click.option(
    "--hold-out",
    type=float,
    default=0.0,
    metavar="SHARE",
    help="Keep this share of each class's files from the fit, for `flowsched replay`.",
)
@click.option(
    "--column",
    metavar="NAME",
    help="A name, or a position from 1. By default CQI, else SNR, else throughput.",
)
@click.option(
    "--user",
    multiple=True,
    metavar="ID",
    help="Only this IMSI, UE or RNTI. By default all, pooled.",
)
@click.option("--direction", metavar="WAY", help="Only dl (the downlink) or ul (the uplink).")
@click.option(
    "--split-by",
    multiple=True,
    metavar="NAME",
    help="A further column that tells channels apart. NAME=VALUE picks one of them.",
)
@click.option(
    "--threshold",
    "thresholds",
    type=float,
    multiple=True,
    metavar="X",
    help="X or more is the better condition. Repeat it for more conditions.",
)
@click.option("--conditions", type=int, metavar="N", help="Cut at quantiles instead; 2 by default.")
@click.option("--plot", type=_FILE, help="Draw autocorrelation and stays against the model's.")
@click.option("--out", type=_FILE, help="Write a scenario (TOML).")
@click.option("--slot-ms", type=float, default=1.0, help="For --out: the length of a slot.")
@click.option(
    "--mean-size-bits",
    type=float,
    multiple=True,
    help="For --out: the mean size of a flow. Repeat it for each class. By default one set of "
    "logs gets two classes, of 2e5 and 2e6, and several sets get 2e6 each.",
)
@click.option("--load", type=float, help="For --out: the load at the best rate; 0.3 by default.")
@click.option(
    "--mean-load",
    type=float,
    multiple=True,
    help="In place of --load: the load at the logs' mean rate, which the conditions do not change. "
    "Repeat it to give each class's part.",
)
@click.option(
    "--arrival-per-second",
    type=float,
    multiple=True,
    help="In place of --load: a class's new flows a second. Repeat it for each class.",
)
@click.option("--capacity", type=int, default=10, help="For --out: the most flows of a class.")
@click.option(
    "--replay", is_flag=True, help="For --out: play the logs themselves, at their own rates."
)
@click.option(
    "--measure",
    metavar="KIND",
    help="What the column holds: cqi, cqi-256qam, snr, snr-linear, bps, kbps, mbps, gbps or bytes.",
)
@click.option("--bandwidth-mhz", type=float, default=10.0, help="Turns CQI or SNR into a rate.")
@click.option(
    "--rate", "rates_bps", type=float, multiple=True, metavar="BPS", help="Each condition's rate."
)
@click.option(
    "--rates",
    default="shannon",
    callback=_name_or_table,
    metavar="RULE",
    help="How an SNR becomes a rate: shannon, cqi, cqi-256qam, cqi-bler10, or pairs of dB and "
    'bit/s/Hz such as "[[0, 0.5], [10, 2]]".',
)
@click.option("--gap-db", type=float, help="The SNR gap; 7.4 for cqi and cqi-256qam, else 0.")
@click.option("--overhead", type=float, default=0.0, help="The share of a rate that is not data.")
@click.option("--format", metavar="KIND", help="table or mahimahi, if the guess is wrong.")
@click.option("--bin-ms", type=float, help="The bins of a Mahimahi trace; 100 by default.")
@click.option("--time-column", metavar="NAME", help="A name, a position from 1, or none.")
@click.option("--time-unit", metavar="UNIT", help="Of numeric times: ns, us, ms, s, min, h, days.")
@click.option(
    "--period", "period_seconds", type=float, metavar="SECONDS", help="The time between samples."
)
@click.option(
    "--timing",
    metavar="KIND",
    help="If the guess is wrong: regular (long steps are gaps), or how long a value holds, "
    "since-last or until-next.",
)
@click.option(
    "--max-step",
    "max_step_seconds",
    type=float,
    metavar="SECONDS",
    help="In an uneven log, a longer step is a pause.",
)
@click.option("--missing", multiple=True, metavar="VALUE", help="A further mark of no measurement.")
@click.option("--decimal", metavar="MARK", help='"." or ",", where the file leaves it open.')
@click.option("--date-order", metavar="ORDER", help="dmy or mdy, where the file leaves it open.")
@click.option("--encoding", metavar="NAME", help="A code page such as cp1251, for column names.")
@overwrite_option
@json_option
@click.pass_context
def command(
    context: click.Context,
    /,
    traces: tuple[str, ...],
    named: dict[str, list[str]],
    exclude: tuple[str, ...],
    plot: Path | None,
    out: Path | None,
    bandwidth_mhz: float,
    rates_bps: tuple[float, ...],
    overwrite: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Fit a Markov channel to logs: CSV, JSON, ns-3, srsRAN, iperf3 or Mahimahi.

    A TRACE is a file, a pattern or a folder. Files are pooled, and each folder becomes a class.

    \b
    Example:
      flowsched fit drive.csv --column CQI --threshold 10 --out drive.toml
      flowsched fit walking driving --replay --hold-out 0.5 --out cell.toml
    """
    from gym_flowsched._util.output import check_plot_path, refuse_overwrite
    from gym_flowsched.traces import fit_channel, write_scenario
    from gym_flowsched.traces.log_files import log_sets

    if not (traces or named):
        raise click.UsageError("Missing argument 'TRACE...'.")
    for name in _FOR_OUT if out is None else ():
        if context.get_parameter_source(name) is not click.core.ParameterSource.DEFAULT:
            raise click.UsageError(f"--{name.replace('_', '-')} shapes a scenario; add --out FILE.")
    system = {name: options.pop(name) for name in _FOR_OUT}
    sets = log_sets(traces, named, exclude)
    plots = _plot_paths(plot, list(sets)) if plot else []
    outputs = [out, *plots] if out else plots
    logs = {Path(file).resolve() for files in sets.values() for file in files}
    for path in outputs:
        if path.resolve() in logs:
            raise click.UsageError(f"{path} is a trace to read; write to another file.")
    refuse_overwrite(outputs, overwrite)
    if plot:
        check_plot_path(plot)

    options |= {"bandwidth_hz": bandwidth_mhz * 1e6, "rates_bps": rates_bps or None}
    fits = {name: fit_channel(files, **options) for name, files in sets.items()}
    if not as_json:
        reports = (
            f"== {printable(name)} ==\n\n" * (len(fits) > 1) + str(fit)
            for name, fit in fits.items()
        )
        click.echo("\n\n".join(reports))
    for fit, path in zip(fits.values(), plots, strict=False):
        fit.plot(path)
    notes = []
    if out:
        slot_seconds = system.pop("slot_ms") / 1000
        notes = write_scenario(fits, out, slot_seconds=slot_seconds, overwrite=overwrite, **system)
    if as_json:
        _print_as_json(fits, notes)
    elif outputs:
        click.echo()
        print_text(" ".join([*notes, f"Wrote {' and '.join(map(str, outputs))}."]))


def _plot_paths(plot: Path, names: list[str]) -> list[Path]:
    """Several sets get a picture each, numbered as their classes are."""
    if len(names) == 1:
        return [plot]
    return [plot.with_stem(f"{plot.stem}-{number}") for number in range(1, len(names) + 1)]


def _print_as_json(fits: dict[str, "ChannelFit"], notes: list[str]) -> None:
    from gym_flowsched.traces.channel_fit import FORMAT_VERSION

    for name, fit in fits.items():
        for warning in (note for note in fit.notes if note.startswith("Warning:")):
            click.echo(f"{printable(name)}: " * (len(fits) > 1) + warning, err=True)
    if len(fits) == 1:
        (fit,) = fits.values()
        print_json(fit.to_dict() | {"notes": [*fit.notes, *notes]})
    else:
        classes = {name: fit.to_dict() for name, fit in fits.items()}
        print_json({"version": FORMAT_VERSION, "classes": classes, "notes": notes})
