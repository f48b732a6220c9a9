"""The examples that need no further library. The others run by `make example-NAME`."""

import pytest
import yaml

from examples import index_rule, pytorch_loop, sb3_agent
from gym_flowsched.agents.model_free import PPO_SETTINGS
from tests.support import ROOT, flowsched_json


def test_the_index_rule_beats_pi_star_and_runs_by_its_name(monkeypatch):
    own, pi_star, _ = index_rule.main().policies
    assert own.cost < pi_star.cost
    monkeypatch.chdir(ROOT)
    printed = flowsched_json("compare", "switching", "-p", "examples.index_rule:CrowdsFirst")
    assert printed["method"] == "exact"
    assert printed["policies"][0]["cost"] == pytest.approx(own.cost)


@pytest.mark.parametrize("example", [pytorch_loop, sb3_agent])
def test_a_short_run_ends_with_an_exact_comparison(example):
    assert example.main(steps=8192).method == "exact"


@pytest.mark.slow
@pytest.mark.parametrize("example", [pytorch_loop, sb3_agent])
def test_the_agent_ends_ahead_of_pi_star(example):
    comparison = example.main()
    assert comparison.policies[0].gap < comparison["pi-star"].gap / 2


def test_the_file_for_rl_zoo_has_the_recipes_settings():
    (zoo,) = yaml.safe_load((ROOT / "examples/rl_zoo_ppo.yml").read_text("utf-8")).values()
    recipe = PPO_SETTINGS | {"learning_rate": f"lin_{PPO_SETTINGS['learning_rate'](1.0)}"}
    del recipe["device"]  # The Zoo passes its own.
    assert {name: zoo.get(name) for name in recipe} == recipe
    assert zoo["n_timesteps"] % (zoo["n_envs"] * zoo["n_steps"]) == 0
