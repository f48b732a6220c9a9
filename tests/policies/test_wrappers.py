"""A policy under a user's wrappers gets the cost that the user's own loop finds."""

import copy

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from sb3_contrib import MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import (
    SubprocVecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

from gym_flowsched import FlowSchedError, compare, simulate
from gym_flowsched.envs import FlowSchedVectorEnv, FunctionPolicy, RandomScenario
from gym_flowsched.envs.sb3 import FlowSchedVecEnv
from gym_flowsched.simulation import mean_interval
from tests.support import QUICK, QUICK_OPTIMUM, START_METHOD, cmu

COUNTS = {"observation": "counts", "action": "group_scores"}
BRIEF = {"n_steps": 8, "batch_size": 512, "n_epochs": 1, "seed": 0}
COPIES = 64


def single(**options):
    return gym.make("FlowSched-v0", scenario=QUICK, **{"max_episode_steps": 400} | options)


def many(**options):
    return FlowSchedVecEnv(COPIES, QUICK, max_episode_steps=-1, **options)


def briefly_trained(algorithm, env, policy="MlpPolicy", **options):
    """With large weights, so that its actions turn on what it sees."""
    model = algorithm(policy, env, **BRIEF, **options).learn(1)
    with torch.no_grad():
        model.policy.action_net.weight.normal_(std=0.2)
    return model


def own_loop(env, model, masked=False):
    """The mean cost of each copy, as a user of Stable-Baselines3 would measure it."""
    env.training = env.norm_reward = False
    observations, state, starts, rewards = env.reset(), None, np.ones(env.num_envs, bool), []
    for _ in range(1200):
        masks = {"action_masks": np.stack(env.env_method("action_masks"))} if masked else {}
        actions, state = model.predict(observations, state, starts, deterministic=True, **masks)
        observations, slot_rewards, starts, _ = env.step(actions)
        rewards.append(slot_rewards)
    return -np.mean(rewards[200:], axis=0)


def assert_agrees(result, costs):
    mean, half_width = mean_interval(costs)
    margin = 1.5 * np.hypot(half_width, result.half_width)
    assert abs(result.cost - mean) < margin < 0.08 * mean


def test_ppo_under_vec_normalize():
    env = VecNormalize(VecMonitor(many(**COUNTS)))
    model = briefly_trained(PPO, env)
    before = copy.deepcopy((env.obs_rms.mean, env.obs_rms.count, env.unwrapped))
    result = compare(env, {"mine": model, "rule": "cmu"})
    assert result.method == "exact"
    assert result["rule"].cost == pytest.approx(QUICK_OPTIMUM)
    assert compare(QUICK, model).policies[0].cost == result["mine"].cost

    assert env.training
    np.testing.assert_array_equal(env.obs_rms.mean, before[0])
    assert env.obs_rms.count == before[1]
    actions = np.zeros((COPIES, 4))
    np.testing.assert_array_equal(env.unwrapped.step(actions)[0], before[2].step(actions)[0])

    assert_agrees(result["mine"], own_loop(env, model))
    raw = compare(many(**COUNTS), {"mine": model})
    assert abs(raw["mine"].cost / result["mine"].cost - 1) > 0.1
    assert "no such wrapper" in raw.notes[0]


def test_ppo_under_vec_frame_stack():
    env = VecNormalize(VecFrameStack(many(**COUNTS), 3))
    model = briefly_trained(PPO, env)
    result = compare(env, {"mine": model}, slots=40_000)
    assert "keeps a state" in result.notes[0]
    assert_agrees(result["mine"], own_loop(env, model))


def test_recurrent_ppo():
    env = many(**COUNTS)
    model = briefly_trained(
        RecurrentPPO, env, "MlpLstmPolicy", policy_kwargs={"lstm_hidden_size": 8}
    )
    result = compare(env, {"mine": model}, slots=40_000)
    assert result.method == "simulate"
    assert_agrees(result["mine"], own_loop(env, model))


def test_maskable_ppo():
    env = many(observation="counts", action="group")
    model = briefly_trained(MaskablePPO, env)
    result = compare(env, {"mine": model})
    assert result.method == "exact"
    assert_agrees(result["mine"], own_loop(env, model, masked=True))


def cleanrl_env():
    env = wrappers.FlattenObservation(single(**COUNTS))
    env = wrappers.NormalizeObservation(wrappers.ClipAction(wrappers.RecordEpisodeStatistics(env)))
    env = wrappers.TransformObservation(env, lambda o: np.clip(o, -10, 10), env.observation_space)
    return wrappers.TransformReward(wrappers.NormalizeReward(env), lambda r: np.clip(r, -10, 10))


def test_a_torch_network_under_cleanrls_wrappers():
    torch.manual_seed(0)
    network = torch.nn.Sequential(torch.nn.Linear(4, 16), torch.nn.Tanh(), torch.nn.Linear(16, 4))
    envs = gym.vector.SyncVectorEnv([cleanrl_env])
    envs.reset(seed=0)
    for _ in range(300):
        envs.step(envs.action_space.sample())
    result = compare(envs, {"mine": network})
    assert result.method == "exact"
    assert network.training

    env, costs = envs.envs[0], []
    env.set_wrapper_attr("_max_episode_steps", 10**6)
    env.env.env.env.update_running_mean = False
    observation, _ = env.reset(seed=1)
    network.requires_grad_(False)
    for _ in range(30_000):
        observation, *_ = env.step(network(torch.as_tensor(observation)).numpy())
        costs.append(env.unwrapped.copies.simulator.world.stations["holding_cost"][0])
    # Those present pay for the slot unless they complete in it.
    paid = np.reshape(costs, (30, -1)).mean(axis=1) - sum(
        each.throughput * c
        for each, c in zip(result["mine"].performance.by_class, (1, 2), strict=True)
    )
    assert_agrees(result["mine"], paid)


class Lagging(gym.Wrapper):
    """Shows the observation of the slot before."""

    def reset(self, **options):
        self.last, info = self.env.reset(**options)
        return self.last, info

    def step(self, action):
        shown = self.last
        self.last, *rest = self.env.step(action)
        return shown, *rest


class LaggingVec(VecEnvWrapper):
    def reset(self):
        self.last = self.venv.reset()
        return self.last

    def step_wait(self):
        shown = self.last
        self.last, *rest = self.venv.step_wait()
        return shown, *rest


class RememberingObservation(gym.ObservationWrapper):
    last = None

    def observation(self, observation):
        shown, self.last = observation if self.last is None else self.last, observation
        return shown


def older_frame(frames):
    return cmu(frames[0])


@pytest.mark.parametrize(
    ("make", "policy"),
    [
        (lambda: Lagging(single(max_episode_steps=500)), cmu),
        (lambda: RememberingObservation(single()), cmu),
        (lambda: wrappers.FrameStackObservation(single(), 2), older_frame),
        (
            lambda: LaggingVec(FlowSchedVecEnv(3, QUICK, regret=True)),
            FunctionPolicy(cmu, batched=True),
        ),
        (
            lambda: gym.vector.SyncVectorEnv([lambda: Lagging(single(max_episode_steps=300))] * 2),
            cmu,
        ),
    ],
    ids=["step", "observation", "frames", "sb3", "vector"],
)
def test_any_wrapper_acts_as_it_does_for_its_user(make, policy):
    result = compare(make(), {"mine": policy, "cmu": "cmu"}, slots=8000)
    assert result.method == "simulate"
    assert result["mine"].cost == pytest.approx(4.86, abs=2 * result["mine"].half_width + 0.02)
    assert result["mine"].half_width < 0.25
    assert result["cmu"].cost == pytest.approx(QUICK_OPTIMUM, abs=0.02)


def test_a_policy_that_reads_its_environment_sees_the_run_that_is_going_on():
    env = single(observation="counts", action="group")
    env.reset(seed=0)

    def by_masks(observation):
        return max(
            np.flatnonzero(env.unwrapped.action_masks()), key=[0.03, 0.3, 0.2, 1].__getitem__
        )

    result = compare(env, by_masks, slots=4000)
    assert "reads more than the observation" in result.notes[0]
    assert result["by_masks"].cost == pytest.approx(QUICK_OPTIMUM, abs=0.03)


def test_a_wrappers_own_masks_are_the_ones_passed():
    class FirstAllowed:
        def predict(self, observation, **options):
            return options["action_masks"].argmax(axis=1), None

    def best_only(env):
        present = env.unwrapped.action_masks()
        return np.eye(4, dtype=bool)[np.argmax(present * [0.03, 0.3, 0.2, 1])]

    masked = ActionMasker(single(action="group"), best_only)
    assert simulate(masked, FirstAllowed(), slots=4000).cost == pytest.approx(
        QUICK_OPTIMUM, abs=0.03
    )
    assert compare(single(action="group"), FirstAllowed()).policies[0].gap > 0.5


def test_vector_wrappers_for_observations_and_actions_keep_a_cost_exact():
    envs = wrappers.vector.TransformAction(
        FlowSchedVectorEnv(3, QUICK, max_episode_steps=99), np.negative
    )
    envs = wrappers.vector.NormalizeReward(wrappers.vector.TransformObservation(envs, np.sqrt))
    result = compare(envs, lambda observation: -cmu(observation**2))
    assert (result.method, result.policies[0].cost) == ("exact", pytest.approx(QUICK_OPTIMUM))


def test_a_batch_is_played_in_episodes_through_the_wrappers():
    batch = QUICK.replace(arrival=0, initial=[1, 1])

    class Passing(gym.Wrapper):
        def step(self, action):
            return self.env.step(action)

    estimate = simulate(Passing(gym.make("FlowSched-v0", scenario=batch)), cmu, slots=6000)
    assert estimate.cost == pytest.approx(
        compare(batch, cmu)["cmu"].cost, abs=2 * estimate.half_width
    )
    assert estimate.half_width < 0.02 * estimate.cost


def test_a_users_logs_get_none_of_our_slots(tmp_path):
    options = {"scenario": QUICK, "max_episode_steps": 50}
    envs = make_vec_env(
        "FlowSched-v0", env_kwargs=options, monitor_dir=tmp_path, wrapper_class=Lagging
    )
    before = (tmp_path / "0.monitor.csv").read_text()
    simulate(envs, cmu, slots=200, warmup=0)
    assert (tmp_path / "0.monitor.csv").read_text() == before


@pytest.mark.filterwarnings("ignore:.*fork")
def test_wrappers_in_worker_processes_count_too():
    def make():
        return wrappers.TransformAction(single(), lambda action: -action, None)

    for envs in (
        SubprocVecEnv([make] * 2, START_METHOD),
        gym.vector.AsyncVectorEnv([make] * 2, context=START_METHOD),
    ):
        try:
            result = compare(envs, lambda observation: -cmu(observation))
            assert result.policies[0].cost == pytest.approx(QUICK_OPTIMUM)
            assert envs.reset() is not None
        finally:
            envs.close()


def test_an_id_stands_for_its_scenario():
    assert compare("FlowSched-Scenario3-v0", cmu)["cmu"].cost == pytest.approx(
        compare("scenario3", "cmu")["cmu"].cost
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gym.make("CartPole-v1"), "not a FlowSched environment"),
        (lambda: "FlowSched-Mixed-v0", "more than one scenario"),
        (lambda: RandomScenario(single(), [QUICK]), "more than one scenario"),
    ],
)
def test_an_environment_with_no_one_cost_is_refused(make, message):
    with pytest.raises(FlowSchedError, match=message):
        compare(make(), "cmu")
