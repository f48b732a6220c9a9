"""The command `flowsched train`, which trains an agent, and compares it with the rules."""

import json
from typing import Any

import click

from gym_flowsched.cli.comparison_table import print_comparison
from gym_flowsched.cli.options import json_option, overwrite_option
from gym_flowsched.cli.printing import print_json, print_text

_INTERRUPTED = 130


def parse_assignments(context: Any, option: Any, texts: tuple[str, ...]) -> dict[str, Any]:
    """Each KEY=VALUE, where the value is JSON or else plain text."""
    settings = {}
    for text in texts:
        key, has_value, value = text.partition("=")
        if not has_value:
            raise click.BadParameter(f"{text!r} has no value; write KEY=VALUE.")
        try:
            settings[key.strip()] = json.loads(value)
        except ValueError:
            settings[key.strip()] = value
    return settings


@click.command()
@click.argument("scenario", required=False)
@click.option(
    "--algo",
    metavar="NAME",
    help="ppo (the default), model-free-ppo (the default under limits), value-index, "
    "certainty-equivalent, qwi, stock-ppo, maskable-ppo or dqn.",
)
@click.option(
    "--steps",
    type=click.IntRange(1),
    metavar="N",
    help="Slots to learn from, rounded up to a whole rollout.",
)
@click.option("--seed", type=click.IntRange(0, 2**64 - 1), metavar="S", help="0 by default.")
@click.option("--out", metavar="DIR", help="By default a new folder under runs/.")
@click.option(
    "--reward",
    type=click.Choice(["cost", "advantage"]),
    help="Learn from the paper's reward (the default), or from the advantage over PI*.",
)
@click.option("--init", metavar="RULE", help="For ppo: start from a clone of this rule.")
@click.option(
    "--set",
    "assignments",
    multiple=True,
    callback=parse_assignments,
    metavar="KEY=VALUE",
    help="Override one of the algorithm's settings. Repeat it for several.",
)
@click.option("--settings", "file", metavar="FILE", help="Overrides in a TOML or JSON file.")
@click.option("--resume", is_flag=True, help="Go on with the run in --out.")
@overwrite_option
@click.option(
    "--slots", type=click.IntRange(1), metavar="N", help="For a simulated table, as in compare."
)
@click.option(
    "--check-slots", type=click.IntRange(1), metavar="N", help="Slots to simulate a checkpoint for."
)
@click.option(
    "--keep-last", is_flag=True, help="Keep the last checkpoint, and play no slots to choose one."
)
@json_option
def command(
    scenario: str | None,
    reward: str | None,
    init: str | None,
    assignments: dict[str, Any],
    file: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Train an agent, and compare it with the rules and the optimum.

    SCENARIO is scenario6 by default; "mixed" draws one for each episode. The run leaves a folder
    with the agent, its settings, the table and a learning curve. After Ctrl-C or a kill, --resume
    goes on from there.

    \b
    Example:
      flowsched train switching --algo value-index --seed 1 --out runs/first
    """
    from gym_flowsched.training import TrainingInterrupted, read_settings, train
    from gym_flowsched.training.running import resume_command

    settings = (read_settings(file) if file else {}) | assignments
    settings |= {name: value for name, value in {"reward": reward, "init": init}.items() if value}
    if scenario is None and not options["resume"]:
        click.echo(
            "Training on scenario6, the default, where an agent gains mostly by blocking flows for "
            "free. For a fair contest, run: flowsched train switching",
            err=True,
        )
    try:
        training = train(scenario, settings=settings, progress=True, **options)
    except TrainingInterrupted as stop:
        click.echo(f"Stopped. To go on: {resume_command(stop.folder)}", err=True)
        raise click.exceptions.Exit(_INTERRUPTED) from None
    if training.resumed_at == training.steps:
        click.echo(
            "The run had finished, so nothing was learned; raise --steps for more.", err=True
        )
    if as_json:
        print_json(training.to_dict() | {"folder": str(training.folder)})
        return
    print_comparison(training.comparison, as_json)
    click.echo()
    print_text(training.summary)
    click.echo(f"The agent and this table: {training.folder}")
    click.echo(f"The learning curve:       {training.folder / 'curve.png'}")
