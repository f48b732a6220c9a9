"""What users and other libraries do with an environment out of habit."""

import json

import gymnasium as gym
import numpy as np
import pytest

from gym_flowsched import FlowSchedError, load_scenario
from gym_flowsched.envs import FlowSchedEnv, FlowSchedVectorEnv
from gym_flowsched.envs.sb3 import FlowSchedVecEnv
from tests.support import random_scenario

BUSY = random_scenario(3)
MAKERS = [lambda: FlowSchedEnv(BUSY), lambda: FlowSchedVectorEnv(2, BUSY)]


def rewards(env, **options):
    env.reset(**options)
    return [np.sum(env.step(np.zeros(env.action_space.shape))[1]) for _ in range(60)]


@pytest.mark.parametrize("make", MAKERS)
@pytest.mark.parametrize("key", ["count", "scenario"])
def test_an_unknown_reset_option_is_named(make, key):
    with pytest.warns(UserWarning, match=f"'{key}'"):
        make().reset(options={key: 1})


def test_an_unknown_reset_option_is_named_under_stable_baselines3():
    envs = FlowSchedVecEnv(2)
    envs.set_options({"count": 1})
    with pytest.warns(UserWarning, match="'count'"):
        envs.reset()


@pytest.mark.parametrize("make", MAKERS)
def test_np_random_and_its_seed_repeat_a_run(make):
    env = make()
    assert rewards(env) == rewards(env, seed=env.np_random_seed) != rewards(env)
    runs = []
    for seed in (5, 5, 6):
        env.np_random = np.random.default_rng(seed)
        runs.append(rewards(env))
    assert runs[0] == runs[1] != runs[2] != rewards(env)


def test_the_spec_takes_numpy_values_and_follows_the_scenario():
    table = {"completion": np.array([0.5]), "arrival": np.float32(0.25), "capacity": np.int64(3)}
    env = gym.make("FlowSched-v0", scenario={"classes": [table]})
    assert json.loads(env.spec.to_json())["kwargs"]["scenario"]["classes"][0]["capacity"] == 3
    env.unwrapped.change_scenario(BUSY)
    assert gym.make(env.spec).unwrapped.scenario == BUSY


def test_setting_the_scenario_changes_the_dynamics_or_is_refused():
    env = FlowSchedEnv()
    env.scenario = BUSY
    assert rewards(env, seed=0) == rewards(FlowSchedEnv(BUSY), seed=0)
    for name in ("scenario", "reward", "max_episode_steps"):
        with pytest.raises(FlowSchedError, match="make a new one"):
            FlowSchedVecEnv(2).set_attr(name, "scenario2")
    with pytest.raises(FlowSchedError, match="make a new one"):
        FlowSchedVectorEnv(2).scenario = BUSY


def test_one_dict_of_arguments_works_as_rllib_passes_it():
    env = FlowSchedEnv({"scenario": "scenario6", "observation": "counts"})
    assert (env.scenario, env.observation_space.shape) == (load_scenario("scenario6"), (4,))
    assert FlowSchedEnv({}).scenario == load_scenario("scenario1")
    with pytest.raises(FlowSchedError, match="Did you mean 'action'"):
        FlowSchedEnv({"scenario": "scenario6", "actions": "group"})
