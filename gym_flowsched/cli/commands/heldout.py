from functools import partial
from pathlib import Path

import click

from gym_flowsched.cli.options import json_option, overwrite_option
from gym_flowsched.cli.printing import print_json, print_table, print_text


@click.command()
@click.option(
    "-p",
    "--policy",
    "policies",
    multiple=True,
    default=("generalist", "pi-star"),
    metavar="POLICY",
    help="As for compare, or a weights file that pretrain wrote. Repeat it for several.",
)
@click.option("--wide", is_flag=True, help="Use the generalist's 200 test scenarios instead.")
@click.option("--observation", metavar="KIND", help="For module:attribute: users or counts.")
@click.option("--action", metavar="KIND", help="For module:attribute: scores, group_scores, group.")
@click.option("--feature", "features", multiple=True, metavar="NAME", help="Such as parameters.")
@click.option(
    "--plot", type=click.Path(path_type=Path), help="Draw the gaps against the last policy's."
)
@overwrite_option
@json_option
def command(
    policies: tuple[str, ...],
    wide: bool,
    observation: str | None,
    action: str | None,
    features: tuple[str, ...],
    plot: Path | None,
    overwrite: bool,
    as_json: bool,
) -> None:
    """Give policies their mean exact gap on the held-out scenarios of FlowSched-Mixed-v0.

    \b
    Example:
      flowsched heldout -p generalist -p pi-star --plot gaps.png
    """
    from statistics import fmean, median

    from gym_flowsched._util.output import check_plot_path, refuse_overwrite
    from gym_flowsched.agents.generalist import wide_scenarios
    from gym_flowsched.baselines import Generalist
    from gym_flowsched.envs import Views
    from gym_flowsched.studies.held_out import held_out_gaps, plot_gaps

    if plot:
        check_plot_path(plot)
        refuse_overwrite([plot], overwrite)
        if len({*policies}) < 2:
            raise click.UsageError("--plot needs two policies; add -p pi-star.")
    views = None
    if observation or action or features:
        views = Views(observation or "users", action or "scores", features)
    scenarios, results = wide_scenarios() if wide else None, {}
    for name in dict.fromkeys(policies):
        is_weights = name.endswith(".safetensors")
        policy = partial(Generalist, weights=name) if is_weights else name
        results[name] = held_out_gaps(
            policy, scenarios, views=views, per_scenario=is_weights, progress=True
        )
    if as_json:
        by_policy = {name: each.to_dict() for name, each in results.items()}
        print_json({"version": 1, "scenarios": "wide" if wide else "mixed", "policies": by_policy})
    else:
        rows = []
        for name, each in results.items():
            gaps = (each.mean_gap, median(each.gaps), each.worst_gap)
            rows.append([name, *(f"{gap:.3%}" for gap in gaps), f"{fmean(each.blocking):.2%}"])
        print_text(f"{len(each.gaps)} held-out scenarios, exact")
        click.echo()
        print_table(["policy", "mean gap", "median gap", "worst gap", "mean blocking"], rows)
    if plot:
        plot_gaps(results, plot)
