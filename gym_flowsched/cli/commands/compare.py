from typing import Any

import click

from gym_flowsched.cli.comparison_table import print_comparison
from gym_flowsched.cli.options import discount_option, json_option, seed_option


@click.command()
@click.argument("scenario")
@click.option(
    "-p",
    "--policy",
    "policies",
    multiple=True,
    metavar="POLICY",
    help="A rule, 'pretrained', a folder that train wrote, or module:attribute. Repeat it for "
    "several. The default is every rule that applies.",
)
@click.option("--method", type=click.Choice(["auto", "exact", "simulate"]), default="auto")
@discount_option
@click.option(
    "--slots",
    type=click.IntRange(1),
    metavar="N",
    help="Slots to measure for each policy: by default ten million, or more for a slow system.",
)
@seed_option
@click.option("--max-states", type=click.IntRange(1), metavar="N", help="The most states to solve.")
@click.option("--observation", metavar="KIND", help="For module:attribute: users or counts.")
@click.option("--action", metavar="KIND", help="For module:attribute: scores, group_scores, group.")
@click.option("--feature", "features", multiple=True, metavar="NAME", help="For module:attribute.")
@click.option("--by-class", is_flag=True, help="Add a table with each class's figures.")
@json_option
def command(
    scenario: str,
    policies: tuple[str, ...],
    observation: str | None,
    action: str | None,
    features: tuple[str, ...],
    by_class: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Compare policies with each other and with the optimum.

    The figures are exact where the scenario allows it, and otherwise simulated.

    \b
    Example:
      flowsched compare scenario6 -p pi-star -p cmu -p pretrained
    """
    from gym_flowsched.comparing import compare
    from gym_flowsched.envs import Views

    views = None
    if observation or action or features:
        views = Views(observation or "users", action or "scores", features)
    comparison = compare(scenario, policies or None, views=views, progress=True, **options)
    print_comparison(comparison, as_json, by_class)
