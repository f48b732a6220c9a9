"""The command `flowsched bound`, which certifies a lower bound on the optimal cost."""

import click

from gym_flowsched.cli.options import discount_option, json_option
from gym_flowsched.cli.printing import number, print_json, print_table, warn_of_limits


@click.command()
@click.argument("scenario")
@click.option(
    "--effort",
    type=float,
    default=1.0,
    metavar="E",
    help="1, the default, takes about a minute. Give up to 20 for a tighter bound.",
)
@click.option("--fresh", is_flag=True, help="Compute it even if it is stored.")
@discount_option
@json_option
def command(scenario: str, effort: float, fresh: bool, discount: float, as_json: bool) -> None:
    """Certify a cost that no policy can beat.

    It is for scenarios that are too large to solve, or have hidden channels. The bound is stored,
    and compare uses it from then on.

    \b
    Example:
      flowsched bound five-classes
    """
    from gym_flowsched.exact import lower_bound

    bound = lower_bound(scenario, discount=discount, effort=effort, fresh=fresh, progress=True)
    warn_of_limits(scenario, "The bound holds, but it")
    if as_json:
        print_json({**vars(bound), "method": bound.method, "discount": discount})
        return
    row = [number(bound.cost, ".6g"), bound.method, f"{bound.cells:,}", f"{bound.effort:g}"]
    print_table(["bound", "method", "states", "effort"], [row], left=(1,))
