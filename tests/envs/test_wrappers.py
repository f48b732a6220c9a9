import copy
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env

from gym_flowsched import FlowSchedError, load_scenario
from gym_flowsched.envs import RandomScenario
from tests.support import random_scenario

NAMES = ["scenario1", "scenario2", "scenario6"]


def draw(generator):
    return random_scenario(generator.integers(1000))


def drawing_env(**options):
    return RandomScenario(gym.make("FlowSched-v0", scenario=random_scenario(0), **options), draw)


def episodes(env, count, seed=None, slots=30):
    """Each episode's scenario and rewards."""
    action = np.linspace(-1, 1, env.action_space.shape[0], dtype=np.float32)
    found = []
    for episode in range(count):
        env.reset(seed=None if episode else seed)
        found.append((env.unwrapped.scenario, [env.step(action)[1] for _ in range(slots)]))
    return found


def test_each_episode_runs_the_drawn_scenario():
    # Nobody ever leaves, so a slot costs what the one initial user's class says.
    stuck = [{"classes": [{"completion": [0], "initial": [1], "holding_cost": c}]} for c in (2, 7)]
    env = RandomScenario(gym.make("FlowSched-v0", scenario=stuck[0]), stuck)
    seen = [(s.classes[0].holding_cost, r) for s, r in episodes(env, 200, seed=0, slots=2)]
    assert all(rewards == [-cost, -cost] for cost, rewards in seen)
    assert 70 < sum(cost == 7 for cost, _ in seen) < 130


def test_one_seed_fixes_every_later_episode_however_long_each_lasts():
    first = episodes(drawing_env(), 4, seed=2**64 - 1)
    shorter = episodes(drawing_env(), 4, seed=2**64 - 1, slots=20)
    assert [(scenario, rewards[:20]) for scenario, rewards in first] == shorter
    assert len({scenario for scenario, _ in first}) == 4
    assert episodes(drawing_env(), 4, seed=1) != first


def test_episodes_of_one_scenario_differ():
    env = RandomScenario(gym.make("FlowSched-v0"), ["scenario2"])
    assert len({tuple(rewards) for _, rewards in episodes(env, 3, seed=0)}) == 3


def test_a_copy_goes_on_alike():
    env = drawing_env()
    env.reset(seed=3)
    assert episodes(copy.deepcopy(env), 3) == episodes(env, 3)


def test_observations_stay_in_a_space_that_never_changes():
    env = drawing_env(features=["age"])
    space = copy.deepcopy(env.observation_space)
    for seed in range(20):
        observation, _ = env.reset(seed=seed, options={"counts": [1, 1, 1, 1]})
        assert observation in space
        assert env.observation_space == space


def test_the_time_limit_and_the_reward_kind_carry_over():
    env = drawing_env(reward="sampled", max_episode_steps=3)
    env.reset(seed=0)
    plain = gym.make("FlowSched-v0", scenario=env.unwrapped.scenario, reward="sampled")
    for each in (env, plain):
        each.reset(seed=0, options={"counts": [1, 2, 1, 2]})
    action = np.zeros(6, np.float32)
    steps = [env.step(action) for _ in range(3)]
    assert [step[1] for step in steps] == [plain.step(action)[1] for _ in range(3)]
    assert [step[3] for step in steps] == [False, False, True]


def test_it_passes_the_checker_and_is_rebuilt_from_its_spec():
    env = RandomScenario(gym.make("FlowSched-v0"), NAMES)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", ".*different from the unwrapped")
        check_env(env, skip_render_check=True)
    rebuilt = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert episodes(rebuilt, 5, seed=0) == episodes(env, 5, seed=0)


@pytest.mark.parametrize(
    ("scenarios", "message"),
    [
        ([], "give a list"),
        ("scenario1", "give a list"),
        (["scenario1", "five-classes"], r"five-classes has capacities \[20"),
        ([load_scenario("scenario1").replace(servers=2)], "picks one user"),
    ],
)
def test_a_bad_list_is_refused_at_once(scenarios, message):
    with pytest.raises(FlowSchedError, match=message):
        RandomScenario(gym.make("FlowSched-v0", action="group"), scenarios)


def test_a_drawn_misfit_and_a_wrong_order_of_wrappers_are_refused():
    with pytest.raises(FlowSchedError, match="spaces cannot change"):
        RandomScenario(gym.make("FlowSched-v0"), draw).reset()
    stacked = gym.wrappers.FrameStackObservation(gym.make("FlowSched-v0"), 2)
    with pytest.raises(FlowSchedError, match="before any wrapper"):
        RandomScenario(stacked, NAMES)
