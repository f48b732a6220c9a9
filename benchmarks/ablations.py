"""What each part of a learner is worth: leave it out, on scenarios that are in no suite.

A figure is the saving against the cheapest of four index rules: the median and range of the seeds.
"""

import functools
import json
import statistics
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from gym_flowsched import Scenario, compare, exact, load_scenario, simulate
from gym_flowsched.agents.model_free import CentredReward, UserScoringPolicy
from gym_flowsched.agents.model_free.layout import COMPLETION, HOLDING_COST
from gym_flowsched.agents.model_free.learner import ModelFreeLearner
from gym_flowsched.agents.ppo import PPOLearner
from gym_flowsched.agents.registry import learner_type, settings_for
from gym_flowsched.comparing import exact_evaluation
from gym_flowsched.envs import Views
from gym_flowsched.scenario import draw_mixed
from gym_flowsched.values.lstd import LSTD

STEPS = 2**20
_TUNING = json.loads(Path(__file__).with_name("tuning_scenarios.json").read_text())
SCENARIOS = {fields["name"]: fields for fields in _TUNING}
MIXED_DRAWS = [draw_mixed(np.random.default_rng(1000 + number)) for number in range(24)]
"""A policy of "mixed" is judged by its mean over these, and not on the held-out scenarios."""
SCENARIOS["mixed"] = MIXED_DRAWS[0]


class WithoutRates(UserScoringPolicy):
    """Its networks are shown a completion probability of 0.05 and a cost of 1 for every user."""

    def _rows(self, observations: Any) -> tuple[Any, bool]:
        rows, with_mix = super()._rows(observations + 0)
        rows[..., COMPLETION], rows[..., HOLDING_COST] = 0.05 * rows[..., 0], rows[..., 0]
        return rows, with_mix


def model_free(
    reward: Callable[..., Any] = CentredReward, policy: Any = UserScoringPolicy, **arguments: Any
) -> type[ModelFreeLearner]:
    """model-free-ppo with another reward wrapper, another policy or other arguments of PPO."""

    class Variant(ModelFreeLearner):
        @classmethod
        def views(cls, scenario: Scenario, settings: Any) -> Views:
            return Views(action="group" if policy == "MlpPolicy" else "scores")

        @classmethod
        def build(cls, env: Any, scenario: Scenario, settings: Any) -> PPO:
            return PPO(policy, reward(env), **settings.arguments() | arguments)

    return Variant


class Uncentred(PPOLearner):
    @classmethod
    def build(cls, env: Any, scenario: Scenario, settings: Any) -> Any:
        model = super().build(env, scenario, settings)
        model.centred = False
        model.trend_fit = model.trend_fit and LSTD(model.policy.basis, model.reach, centred=False)
        return model


def only_centred(env: Any) -> VecNormalize:
    return VecNormalize(CentredReward(env, shaping=False), norm_obs=False, gamma=0.999)


# Without v, it takes a long horizon and the usual scaling, under which less exploration is as much.
_LONG = {"gamma": 0.999, "gae_lambda": 0.9, "exploration": 0.01, "learning_rate": 0.002}

VARIANTS: dict[str, dict[str, tuple[Any, dict[str, Any]]]] = {
    "model-free-ppo": {
        "all parts": (None, {}),
        "no rates": (model_free(policy=WithoutRates), {}),
        "no exploration": (None, {"exploration": 0}),
        "no potential": (model_free(only_centred, normalize_advantage=True), _LONG),
        "MlpPolicy": (model_free(policy="MlpPolicy"), {"learning_rate": 0.002}),
        "attained": (None, {"features": ["attained"]}),
    },
    "ppo": {
        "all parts": (None, {}),
        "no control variate": (None, {"control_variate": False}),
        "no linear critic": (None, {"trend": False}),
        "no exploring starts": (None, {"restart_slots": 1e12}),
        "no exploration": (None, {"exploration": 0}),
        "actor_lambda 0.95": (None, {"actor_lambda": 0.95}),
        "gamma 0.99": (None, {"gamma": 0.99}),
        "no centring": (Uncentred, {}),
        "eight times the slots": (None, {"choices": 32_768}),
        "no extra critic steps": (None, {"critic_updates": 0}),
        "attained": (None, {"features": ["attained"]}),
    },
}


def cost(scenario: Scenario, policy: Any) -> float:
    """Exact, or else on common random numbers."""
    if exact.refusal(scenario) is None:
        return exact_evaluation(scenario, policy).cost
    lengths = {"slots": 1_280_000, "replications": 256, "warmup": 2000}
    return simulate(scenario, policy, control_variates=False, **lengths).cost


@functools.cache
def rule_cost(scenario: Scenario) -> float:
    rules = ["pi-star", "pb", "rb", "cmu"]
    if exact.refusal(scenario) is None:
        return min(each.cost for each in compare(scenario, rules).policies)
    if any(each.size.kind != "geometric" for each in scenario.classes):
        rules.append("pi-star:gittins")
    return min(cost(scenario, rule) for rule in rules)


def saving(algo: str, variant: str, scenario: Scenario, seed: int) -> float:
    """That of the last weights: no checkpoint is chosen."""
    own_type, changes = VARIANTS[algo][variant]
    is_mixed = scenario.name == "mixed"
    changes = changes | {"mixed": True} if is_mixed else changes
    settings = settings_for(algo, scenario, {"steps": STEPS} | changes)
    learner = (own_type or learner_type(algo))(scenario, settings, seed)
    while learner.steps_done < STEPS:
        learner.advance()
    policy = learner.policy(scenario, settings, learner.weights())
    policy.memoryless = True
    judged_on = MIXED_DRAWS if is_mixed else [scenario]
    return 1 - statistics.fmean(cost(each, policy) / rule_cost(each) for each in judged_on)


@click.command(help=__doc__)
@click.argument("algo", type=click.Choice(VARIANTS))
@click.argument("names", nargs=-1, required=True, type=click.Choice(SCENARIOS))
@click.option("--variant", "variants", multiple=True, help="By default all but attained.")
@click.option("--seeds", default=3)
def main(algo: str, names: tuple[str, ...], variants: tuple[str, ...], seeds: int) -> None:
    for scenario in (load_scenario(SCENARIOS[name]) for name in names):
        if exact.refusal(scenario) is None and scenario.name != "mixed":
            most = 1 - exact.solve(scenario).cost / rule_cost(scenario)
            print(f"{scenario.name}, optimum: {most:+.1%}")
        for variant in variants or [each for each in VARIANTS[algo] if each != "attained"]:
            start = time.process_time()
            found = [saving(algo, variant, scenario, seed) for seed in range(seeds)]
            print(
                f"{scenario.name}, {variant}: {statistics.median(found):+.1%} ({min(found):+.1%} "
                f"to {max(found):+.1%}), {(time.process_time() - start) / seeds:.0f} CPU s a run",
                flush=True,
            )


if __name__ == "__main__":
    main()
