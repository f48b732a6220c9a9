"""The command `flowsched compare`, which compares policies with each other and with the optimum."""

from typing import Any

import click

from gym_flowsched.cli.comparison_table import print_comparison
from gym_flowsched.cli.options import discount_option, json_option, seed_option


def _share(text: str) -> float:
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)


@click.command()
@click.argument("scenario")
@click.option(
    "-p",
    "--policy",
    "policies",
    multiple=True,
    metavar="POLICY",
    help="A rule, 'pretrained', a folder that train wrote, weights that pretrain wrote, a "
    "Stable-Baselines3 zip or run of RL Zoo (which runs its pickles), or module:attribute. Repeat "
    "it for several. The default is every rule that applies.",
)
@click.option("--method", type=click.Choice(["auto", "exact", "simulate"]), default="auto")
@discount_option
@click.option(
    "--slots",
    type=click.IntRange(1),
    metavar="N",
    help="Slots to simulate for each policy. With --precision, the most to simulate.",
)
@click.option(
    "--precision",
    type=_share,
    metavar="SHARE",
    help="Simulate until each interval is within this share of its cost, as in 0.005 or 0.5%. With "
    "neither it nor --slots, the aim is 1% within a few seconds.",
)
@click.option(
    "--warmup", type=click.IntRange(0), metavar="N", help="Slots to leave out at each run's start."
)
@click.option("--plain-mean", is_flag=True, help="Use no control variates.")
@click.option("--stochastic", is_flag=True, help="Judge the models' stochastic policies.")
@seed_option
@click.option("--max-states", type=click.IntRange(1), metavar="N", help="The most states to solve.")
@click.option("--no-reference", is_flag=True, help="Skip the optimum or the bound, and the gaps.")
@click.option("--observation", metavar="KIND", help="For your own policies: users or counts.")
@click.option("--action", metavar="KIND", help="For them: scores, group_scores or group.")
@click.option("--feature", "features", multiple=True, metavar="NAME", help="For them too.")
@click.option("--by-class", is_flag=True, help="Add a table with each class's figures.")
@json_option
def command(
    scenario: str,
    policies: tuple[str, ...],
    observation: str | None,
    action: str | None,
    features: tuple[str, ...],
    plain_mean: bool,
    stochastic: bool,
    no_reference: bool,
    by_class: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Compare policies with each other and with the optimum.

    The figures are exact where the scenario allows it, and otherwise simulated.

    \b
    Example:
      flowsched compare switching -p pi-star -p generalist -p model.zip
    """
    from gym_flowsched.comparing import compare
    from gym_flowsched.envs import Views

    views = None
    if observation or action or features:
        views = Views(observation or "users", action or "scores", features)
    options |= {"control_variates": not plain_mean, "deterministic": not stochastic}
    options["reference"] = not no_reference
    comparison = compare(scenario, policies or None, views=views, progress=True, **options)
    print_comparison(comparison, as_json, by_class)
