"""What Gymnasium expects of an environment."""

import copy
import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode

from gym_flowsched import FlowSchedError
from gym_flowsched.envs import FlowSchedEnv, FlowSchedVectorEnv
from tests.support import ENV_IDS, VIEW_KINDS, random_scenario

BUSY = random_scenario(3).to_dict()
BATCH = random_scenario(3, arrival=0, initial=[1, 1]).to_dict()


def play(env, steps, seed=0):
    env.action_space.seed(seed)
    return [env.step(env.action_space.sample()) for _ in range(steps)]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("env_id", ENV_IDS)
def test_gymnasiums_checker_passes_for_every_id(env_id):
    check_env(gym.make(env_id).unwrapped)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("views", VIEW_KINDS, ids=str)
def test_gymnasiums_checker_passes_for_every_view(views):
    check_env(gym.make("FlowSched-v0", scenario=BUSY, **views).unwrapped, skip_render_check=True)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("scenario", [BUSY, BATCH], ids=["arrivals", "batch"])
@pytest.mark.parametrize("views", VIEW_KINDS, ids=str)
def test_the_native_vector_equals_gymnasiums_vector_of_singles(views, scenario, mode):
    options = {"scenario": scenario, "max_episode_steps": 11, **views}
    native = gym.make_vec("FlowSched-v0", 3, autoreset_mode=mode, **options)
    singles = gym.vector.SyncVectorEnv(
        [lambda: gym.make("FlowSched-v0", **options)] * 3, autoreset_mode=mode
    )
    assert isinstance(native, FlowSchedVectorEnv)
    assert native.metadata["autoreset_mode"] == native.autoreset_mode == mode
    assert data_equivalence(native.reset(seed=[5, 9, 2]), singles.reset(seed=[5, 9, 2]), exact=True)
    native.action_space.seed(0)
    episodes = 0
    for _ in range(60):
        actions = native.action_space.sample()
        ours = native.step(actions)
        assert data_equivalence(ours, singles.step(actions), exact=True)
        done = ours[2] | ours[3]
        episodes += done.sum()
        if mode == AutoresetMode.DISABLED and done.any():
            restarted = [each.reset(options={"reset_mask": done})[0] for each in (native, singles)]
            np.testing.assert_array_equal(*restarted)
    assert episodes >= 12


def test_a_finished_copy_must_be_reset_when_autoreset_is_disabled():
    envs = FlowSchedVectorEnv(2, max_episode_steps=1, autoreset_mode="Disabled")
    envs.reset(seed=0)
    with pytest.raises(gym.error.ResetNeeded, match="reset_mask"):
        play(envs, 2)


@pytest.mark.parametrize(("options", "first"), [({}, 9_999), ({"max_episode_steps": -1}, None)])
def test_the_vector_truncates_by_itself(options, first):
    envs = gym.make_vec("FlowSched-v0", 1, **options)
    envs.reset(seed=0)
    action = envs.action_space.sample()
    ends = np.array([envs.step(action)[2:4] for _ in range(10_001)])[..., 0]
    assert not ends[:, 0].any()
    assert np.flatnonzero(ends[:, 1]).tolist() == ([first] if first else [])


def test_a_single_step_has_python_types_and_steady_info():
    env = FlowSchedEnv(BUSY)
    _, first = env.reset(seed=0)
    for _, reward, terminated, truncated, info in play(env, 50):
        assert (type(reward), type(terminated), type(truncated)) == (float, bool, bool)
        assert {k: type(v) for k, v in info.items()} == {k: type(v) for k, v in first.items()}


@pytest.mark.parametrize("make", [FlowSchedEnv, lambda s: FlowSchedVectorEnv(3, s)])
def test_nothing_returned_is_written_to_later(make):
    env = make(BUSY)
    returned = [env.reset(seed=0), *play(env, 5)]
    kept = copy.deepcopy(returned)
    play(env, 20)
    env.reset()
    assert data_equivalence(returned, kept, exact=True)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("make", [gym.make, lambda *a, **k: gym.make_vec(*a, 3, **k)])
def test_a_copy_continues_the_same_trajectory(make, clone):
    env = make("FlowSched-v0", scenario=BUSY)
    env.reset(seed=0)
    play(env, 20)
    twin = clone(env)
    assert data_equivalence(play(env, 50), play(twin, 50), exact=True)
    assert data_equivalence([env.reset(), *play(env, 9)], [twin.reset(), *play(twin, 9)], True)


def rewards_by_copy(seed, copies=4):
    envs = FlowSchedVectorEnv(copies, BUSY, "counts", "group")
    envs.reset(seed=seed)
    return np.array([envs.step([0] * copies)[1] for _ in range(100)]).T.tolist()


def test_neighbouring_and_64_bit_seeds_share_no_stream():
    runs = [run for seed in (0, 1, 2, 2**32, 2**64 - 1) for run in rewards_by_copy(seed)]
    assert len(set(map(tuple, runs))) == len(runs)


def test_a_copys_stream_does_not_depend_on_the_batch_size():
    assert rewards_by_copy(7, copies=9)[:4] == rewards_by_copy(7)
    assert rewards_by_copy([7], copies=1)[0] == rewards_by_copy(7)[0]


def test_episodes_differ_and_unseeded_environments_differ():
    def episode(env, seed=None):
        env.reset(seed=seed)
        return tuple(step[1] for step in play(env, 100))

    env = FlowSchedEnv(BUSY)
    episodes = [
        episode(env, 0),
        episode(env),
        episode(FlowSchedEnv(BUSY)),
        episode(FlowSchedEnv(BUSY)),
    ]
    assert len(set(episodes)) == 4
    assert episode(env, 0) == episodes[0]


@pytest.mark.parametrize("seed", [-1, 2**64, 1.5])
def test_a_bad_seed_is_refused(seed):
    with pytest.raises(FlowSchedError, match="seed"):
        FlowSchedEnv().reset(seed=seed)


def test_reset_ignores_other_libraries_options():
    env = FlowSchedEnv(BUSY, "counts")
    observation, _ = env.reset(
        seed=2**63 + 5, options={"minari_autoseed": False, "counts": [1, 2, 0, 3]}
    )
    assert observation.tolist() == [1, 2, 0, 3]


@pytest.mark.parametrize("counts", [[2, 2, 0, 0], [-1, 0, 0, 0], [0.5, 0, 0, 0], [1, 1]])
def test_reset_refuses_counts_that_do_not_fit(counts):
    with pytest.raises(FlowSchedError, match="counts must"):
        FlowSchedEnv(BUSY).reset(options={"counts": counts})


@pytest.mark.parametrize("scenario", [BUSY, random_scenario(3)], ids=["dict", "Scenario"])
def test_the_spec_survives_json(scenario):
    env = gym.make("FlowSched-v0", scenario=scenario, features=["age"])
    text = env.spec.to_json()
    assert json.loads(text)["kwargs"]["features"] == ["age"]
    assert gym.make(EnvSpec.from_json(text)).unwrapped.scenario == env.unwrapped.scenario


def test_stepping_needs_a_reset():
    with pytest.raises(gym.error.ResetNeeded):
        play(FlowSchedEnv(), 1)


def test_a_batch_too_large_for_memory_is_refused():
    with pytest.raises(FlowSchedError, match="limit of 8 GiB"):
        FlowSchedVectorEnv(10**9)
