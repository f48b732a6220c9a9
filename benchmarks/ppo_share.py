"""Measure the share of a default ppo run that the environment and its adapter take."""

import time
from collections.abc import Callable
from typing import Any

import click

from gym_flowsched import load_scenario
from gym_flowsched.agents.ppo import PPOLearner
from gym_flowsched.agents.registry import settings_for
from gym_flowsched.simulation import mean_interval


def measure(name: str) -> tuple[float, list[float]]:
    """The CPU seconds of learning, without checkpoints, and the share in each rollout."""
    scenario = load_scenario(name)
    settings: Any = settings_for("ppo", scenario, {})
    PPOLearner(scenario, settings, seed=1).advance()  # compiles
    learner, inside = PPOLearner(scenario, settings, seed=0), [0.0]

    def timed(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*args: Any, **kwargs: Any) -> Any:
            start = time.process_time()
            result = method(*args, **kwargs)
            inside[0] += time.process_time() - start
            return result

        return call

    for owner, method in ((learner.env, "step"), (learner.env.vector_env, "reset")):
        setattr(owner, method, timed(getattr(owner, method)))
    total, shares = 0.0, []
    while learner.steps_done < settings.steps:
        inside[0], start = 0.0, time.process_time()
        learner.advance()
        seconds = time.process_time() - start
        total += seconds
        shares.append(inside[0] / seconds)
    return total, shares


@click.command(help=__doc__)
@click.argument("scenarios", nargs=-1)
def main(scenarios: tuple[str, ...]) -> None:
    print("| Scenario | CPU s of learning | Environment and adapter |\n|---|--:|--:|")
    for name in scenarios or ("scenario1", "scenario6"):
        seconds, shares = measure(name)
        mean, half_width = mean_interval(shares)
        print(f"| `{name}` | {seconds:.0f} | {mean:.1%} ± {half_width:.1%} |")


if __name__ == "__main__":
    main()
