"""The command `flowsched map`, which draws a two-class policy beside the optimum."""

from pathlib import Path

import click

from gym_flowsched.cli.options import discount_option, json_option, overwrite_option
from gym_flowsched.cli.printing import number, print_json, print_table, print_text, warn_of_limits


@click.command()
@click.argument("scenario")
@click.option("-p", "--policy", default="pi-star", metavar="POLICY", help="As in compare.")
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    default="policy-map.png",
    metavar="FILE",
    help="A PNG, PDF or SVG file.",
)
@discount_option
@click.option("--max-states", type=click.IntRange(1), metavar="N", help="The most states to solve.")
@overwrite_option
@json_option
def command(
    scenario: str,
    policy: str,
    out: Path,
    discount: float,
    max_states: int | None,
    overwrite: bool,
    as_json: bool,
) -> None:
    """Draw a two-class policy beside the optimum, and list where they differ.

    \b
    Example:
      flowsched map scenario6 -p pi-star --out map.png
    """
    from gym_flowsched._util.output import check_plot_path, refuse_overwrite
    from gym_flowsched.studies.policy_map import MAX_STATES, policy_map

    check_plot_path(out)
    refuse_overwrite([out], overwrite)
    study = policy_map(scenario, policy, discount=discount, max_states=max_states or MAX_STATES)
    study.plot(out)
    warn_of_limits(scenario, "The map's optimum")
    summary = study.to_dict()
    if as_json:
        print_json(summary)
        return
    print_text(
        f"{study.name} costs {summary['cost']:.6g} and the optimum {summary['optimum']:.6g}. Its "
        f"action is not optimal in {summary['differing_states']:,} of {summary['states']:,} "
        f"states, and in {study.differing_time:.2%} of its slots. Wrote {out}."
    )
    if not summary["converged"]:
        print_text("The solver did not reach its tolerance, so these figures are uncertain.")

    def by_group(users: list[float]) -> str:
        return " ".join(number(each, ".2g" if each % 1 else ".0f") for each in users)

    columns = ("users", "policy_serves", "optimum_serves")
    rows = [
        [*(by_group(state[key]) for key in columns), number(state["time"], ".3%")]
        for state in summary["commonest"]
    ]
    if rows:
        click.echo()
        print_table(["users by group", "it serves", "optimum serves", "slots"], rows, (0, 1, 2))
