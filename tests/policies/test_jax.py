"""Policies in JAX. These tests run where SBX is installed, as by `make test-jax`."""

import numpy as np
import pytest
from stable_baselines3.common.vec_env import VecNormalize

from gym_flowsched import compare
from gym_flowsched.envs import FunctionPolicy
from gym_flowsched.envs.sb3 import FlowSchedVecEnv
from tests.support import QUICK, QUICK_OPTIMUM, cmu

jax, sbx = pytest.importorskip("jax"), pytest.importorskip("sbx")

GROUP = {"observation": "counts", "action": "group"}


def vector(copies=2, **views):
    return FlowSchedVecEnv(copies, QUICK, max_episode_steps=100, **views)


@pytest.mark.parametrize("is_declared", [False, True])
@pytest.mark.parametrize("transform", [lambda function: function, jax.jit])
def test_a_function_that_holds_arrays_is_exact(transform, is_declared):
    weights = {"scale": jax.numpy.ones(QUICK.places), "key": jax.random.key(0)}
    policy = FunctionPolicy(transform(lambda seen: cmu(seen) * weights["scale"]), batched=True)
    policy.memoryless = is_declared
    result = compare(vector(), policy, method="exact")
    assert (result.policies[0].cost, result.notes) == (pytest.approx(QUICK_OPTIMUM), ())


@pytest.mark.parametrize("new_key", [jax.random.key, jax.random.PRNGKey])
def test_a_rare_draw_from_a_key_is_no_exact_cost(new_key):
    class Exploring:
        key = new_key(0)

        def predict(self, seen):
            self.key, own = jax.random.split(self.key)
            return cmu(seen) * (-1 if jax.random.uniform(own) < 1e-9 else 1)

    result = compare(vector(), Exploring(), slots=640, warmup=0)
    assert result.method == "simulate"
    assert "changes as it is asked" in result.notes[0]


@pytest.mark.parametrize(
    ("algorithm", "views", "options"),
    [
        ("PPO", GROUP, {"n_steps": 32, "n_epochs": 1}),
        ("DQN", GROUP, {"buffer_size": 100}),
        ("SAC", {"observation": "counts"}, {"buffer_size": 100}),
    ],
)
def test_a_model_of_sbx_and_its_zip_cost_what_a_plain_loop_pays(
    algorithm, views, options, tmp_path
):
    env = VecNormalize(vector(**views))
    model = getattr(sbx, algorithm)("MlpPolicy", env, seed=0, **options).learn(64)
    model.save(tmp_path / "model.zip")
    result = compare(env, [model, tmp_path / "model.zip"], method="exact")
    assert result.notes == ()
    assert result.policies[0].cost == result.policies[1].cost

    env.training, plain = False, FlowSchedVecEnv(256, QUICK, max_episode_steps=10**6, **views)
    plain.seed(0)
    seen, costs = plain.reset(), []
    for _ in range(1500):
        actions, _ = model.predict(env.normalize_obs(seen), deterministic=True)
        seen, rewards, *_ = plain.step(actions)
        costs.append(-rewards)
    means = np.mean(costs[750:], axis=0, dtype=float)
    assert result.policies[0].cost == pytest.approx(means.mean(), abs=4 * means.std() / 16)


def test_the_samples_of_sbx_are_simulated_and_frozen_noise_gets_a_note():
    env = vector()
    model = sbx.PPO("MlpPolicy", env, n_steps=32, seed=0)
    assert compare(env, model, deterministic=False, slots=640, warmup=0).method == "simulate"
    model = sbx.SAC("MlpPolicy", env, use_sde=True, buffer_size=10, seed=0)
    result = compare(env, lambda seen: model.predict(seen), slots=640, warmup=0)
    assert "gSDE" in result.notes[0]


def test_the_example_ends_with_an_exact_comparison():
    from examples import sbx_ppo

    assert sbx_ppo.main(steps=8192).method == "exact"
