"""The parts, used as Stable-Baselines3's users use its own."""

import copy
import shutil
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
from stable_baselines3 import A2C, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecFrameStack, VecMonitor, VecNormalize

from gym_flowsched import FlowSchedError, compare, train
from gym_flowsched.agents import storage
from gym_flowsched.agents.model_free import (
    PPO_SETTINGS,
    CentredReward,
    QueueExtractor,
    UserScoringPolicy,
)
from gym_flowsched.envs.sb3 import FlowSchedVecEnv
from tests.agents.model_free.test_picking import visited
from tests.support import QUICK

RELEASED = Path(__file__).parent.parent / "released" / "model-free"
SMALL = storage.read_manifest(RELEASED / "run").scenario
EXTRACTOR = {"features_extractor_class": QueueExtractor}


def batch(copies=128, scenario=QUICK, **options):
    env = FlowSchedVecEnv(copies, scenario, **options)
    env.seed(0)
    return env


def ppo(env, policy=UserScoringPolicy, **options):
    return PPO(policy, env, seed=0, policy_kwargs=options, **PPO_SETTINGS)


def weights(model):
    return torch.nn.utils.parameters_to_vector(model.policy.parameters()).detach().clone()


def test_places_and_servers_come_from_the_spaces_of_any_vector_environment():
    env = make_vec_env("FlowSched-ThreeServers-v0", 2)
    model = PPO(UserScoringPolicy, CentredReward(env), n_steps=32, n_epochs=1).learn(64)
    assert (model.policy.inputs.places.tolist(), model.policy.servers) == ([10, 10], 3)


@pytest.mark.parametrize(
    ("scenario", "given", "right"),
    [
        ("switching", {"places": [10, 30]}, r"\[20, 20\]"),
        ("switching", {"places": [10, 10]}, r"\[20, 20\]"),
        ("three-servers", {"servers": 1}, "has 3"),
    ],
)
def test_wrong_places_or_servers_are_refused_with_the_right_ones(scenario, given, right):
    with pytest.raises(FlowSchedError, match=right):
        ppo(batch(scenario=scenario), **given)


@pytest.mark.parametrize(("policy", "options"), [(UserScoringPolicy, {}), ("MlpPolicy", EXTRACTOR)])
def test_changed_observations_are_refused_before_anything_is_learned(policy, options):
    for env in (VecNormalize(CentredReward(batch())), CentredReward(VecNormalize(batch()))):
        model = ppo(env, policy, **options)
        with pytest.raises(FlowSchedError, match="norm_obs=False"):
            model.learn(4096)
        assert model.num_timesteps == 128
    places = {"places": [20, 20]}
    for given in ({}, {"features_extractor_kwargs": places} if options else places):
        with pytest.raises(FlowSchedError, match="VecFrameStack"):
            ppo(VecFrameStack(batch(scenario="switching"), 2), policy, **options, **given)


def test_the_reward_is_the_same_above_or_beneath_normalised_observations():
    def rewards(env):
        env.reset()
        return [env.step(np.zeros((128, 9)))[1] for _ in range(70)]

    above = CentredReward(VecNormalize(batch(), norm_reward=False))
    np.testing.assert_array_equal(rewards(above), rewards(CentredReward(batch())))


def test_short_calls_keep_a_positive_learning_rate_and_go_on_learning():
    model = ppo(CentredReward(batch())).learn(1000)
    for _ in range(2):
        assert model.policy.optimizer.param_groups[0]["lr"] > 0
        before = weights(model)
        model.learn(2048, reset_num_timesteps=False)
        assert (weights(model) - before).abs().max() > 1e-4


@pytest.mark.filterwarnings("ignore:The environment is already wrapped")
@pytest.mark.parametrize(
    "wrap",
    [
        CentredReward,
        lambda env: VecMonitor(CentredReward(env)),
        lambda env: CentredReward(VecMonitor(env)),
        lambda env: VecNormalize(CentredReward(env), norm_obs=False),
        lambda env: CentredReward(VecNormalize(env, norm_obs=False)),
    ],
)
def test_evaluate_policy_gives_the_true_return_and_teaches_the_wrapper_nothing(wrap):
    env = wrap(batch(max_episode_steps=20))
    model = ppo(env).learn(4096)
    learned = copy.deepcopy(env.sums)
    env.seed(0)
    true = evaluate_policy(model, VecMonitor(batch(max_episode_steps=20)), 128)
    assert evaluate_policy(model, env, 128) == pytest.approx(true)
    np.testing.assert_equal(env.sums, learned)


def test_training_logs_the_true_return():
    twin, env = VecMonitor(batch(max_episode_steps=5)), CentredReward(batch(max_episode_steps=5))
    twin.reset(), env.reset()
    for _ in range(10):
        true, ours = (each.step(np.zeros((128, 9)))[3] for each in (twin, env))
    assert [e["episode"]["r"] for e in ours] == pytest.approx([e["episode"]["r"] for e in true])


def test_a_saved_wrapper_goes_on_as_the_original_does(tmp_path):
    env = CentredReward(batch(), scale=0.5)
    ppo(env).learn(8192)
    env.save(tmp_path / "reward")
    found = []
    for each in (env, CentredReward.load(tmp_path / "reward", batch())):
        each.seed(1), each.reset()
        found.append([each.step(np.zeros((128, 9)))[1] for _ in range(40)])
    np.testing.assert_array_equal(*found)
    for other, cause in [
        (batch(scenario="switching"), r"places is \[5, 4\]"),
        (batch(features=["age"]), "other conditions, features or limits"),
    ]:
        with pytest.raises(FlowSchedError, match=cause):
            CentredReward.load(tmp_path / "reward", other)
    with pytest.raises(FlowSchedError, match="not written by"):
        CentredReward.load(RELEASED / "run" / storage.WEIGHTS, batch())


def test_the_usual_policy_kwargs_count_and_are_saved(tmp_path):
    options = {"net_arch": [8, 6], "activation_fn": torch.nn.Tanh}
    options |= {"optimizer_class": torch.optim.SGD, "optimizer_kwargs": {"momentum": 0.5}}
    ppo(CentredReward(batch()), **options).learn(1).save(tmp_path / "model.zip")
    policy = PPO.load(tmp_path / "model.zip").policy
    for network in (policy.actor, policy.critic):
        assert [network[0].out_features, network[2].out_features] == [8, 6]
        assert isinstance(network[1], torch.nn.Tanh)
    assert (type(policy.optimizer), policy.optimizer.defaults["momentum"]) == (torch.optim.SGD, 0.5)
    assert type(A2C(UserScoringPolicy, batch()).learn(1).policy.optimizer) is torch.optim.RMSprop


def test_no_part_needs_the_cpu():
    """The meta device has no numbers, so any way round through NumPy fails on it."""
    network, observations = visited(2, ("age", "idle"))
    network, observations = network.to("meta"), observations.to("meta")
    actions, *others = network(observations)
    others += [
        *network.evaluate_actions(observations, actions),
        network.predict_values(observations),
    ]
    others += [network._predict(observations, True)]
    others += [QueueExtractor(network.observation_space).to("meta")(observations)]
    assert {(each.device.type, len(each)) for each in (actions, *others)} == {("meta", 40)}


class Deterministic(torch.nn.Module):
    def __init__(self, policy):
        super().__init__()
        self.policy = policy

    def forward(self, observations):
        return self.policy(observations, deterministic=True)


def traced(module, example, _):
    return torch.jit.trace(module, example)


def exported(module, example, _):
    return torch.export.export(
        module, (example,), dynamic_shapes=[{0: torch.export.Dim("n")}]
    ).module()


def in_onnx(module, example, folder):
    import onnxruntime

    shapes = [{0: torch.export.Dim("n")}]
    torch.onnx.export(module, (example,), folder / "a.onnx", dynamic_shapes=shapes, dynamo=True)
    session = onnxruntime.InferenceSession(folder / "a.onnx")
    return lambda observations: session.run(None, {"observations": observations.numpy()})


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["scoring", pytest.param("extractor", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "export", [traced, exported, pytest.param(in_onnx, marks=pytest.mark.slow)]
)
def test_an_export_gives_the_same_actions_on_other_observations(
    export, kind, tmp_path, monkeypatch
):
    network, observations = visited(2, ("age", "idle"))
    if kind == "extractor":
        # No MlpPolicy can be exported while torch checks its distribution's arguments.
        monkeypatch.setattr(torch.distributions.Distribution, "_validate_args", False)
        spaces = network.observation_space, gymnasium.spaces.Box(-9, 9, (6,))
        network = PPO.policy_aliases["MlpPolicy"](*spaces, abs, ortho_init=False, **EXTRACTOR)
    left = export(Deterministic(network).eval(), torch.zeros_like(observations[:2]), tmp_path)
    actions = network.predict(observations.numpy(), deterministic=True)[0]
    with torch.no_grad():
        np.testing.assert_allclose(left(observations)[0], actions, atol=1e-5)
    assert len(np.unique(actions)) > 40


@pytest.mark.parametrize(
    ("name", "cost"),
    [("scoring.zip", 2.62504858), ("extractor.zip", 2.73496788), ("run", 2.7003492)],
)
def test_what_version_0_3_stored_keeps_its_cost(name, cost):
    assert compare(SMALL, [RELEASED / name]).policies[0].cost == pytest.approx(cost)


def test_a_zip_of_version_0_3_trains_on_and_keeps_its_networks(tmp_path):
    # That version ignored activation_fn, so the zip's own must not count now.
    ignored = {"policy_kwargs": {"places": [5, 4], "activation_fn": torch.nn.Tanh}}
    model = PPO.load(
        RELEASED / "scoring.zip", CentredReward(batch(8, SMALL)), custom_objects=ignored
    )
    assert compare(SMALL, [model]).policies[0].cost == pytest.approx(2.62504858)
    before = weights(model)
    model.learn(1024).save(tmp_path / "again.zip")
    assert not torch.equal(weights(model), before)
    again = PPO.load(tmp_path / "again.zip")
    assert torch.equal(weights(again), weights(model))
    assert isinstance(again.policy.actor[1], torch.nn.SiLU)


def test_a_folder_of_version_0_3_trains_on(tmp_path):
    folder = shutil.copytree(RELEASED / "run", tmp_path / "run")
    assert train(out=folder, resume=True, steps=20_480, slots=6400).steps == 20_480
