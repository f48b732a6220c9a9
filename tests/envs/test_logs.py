import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import DQN
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from gym_flowsched import FlowSchedError
from gym_flowsched.envs import RecordRegret, RecordVectorRegret
from gym_flowsched.envs.sb3 import FlowSchedVecEnv, RegretLogger
from tests.support import random_scenario

OPTIONS = {"scenario": random_scenario(3, initial=[1, 1]), "action": "group", "regret": True}


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_episode_statistics_hold_the_sum_of_the_steps_regrets(mode):
    single = RecordRegret(gym.make("FlowSched-v0", max_episode_steps=20, **OPTIONS), window=10)
    single.reset(seed=0)
    infos = [single.step(0)[4] for _ in range(20)]
    regrets = np.array([info["regret"] for info in infos])
    assert infos[-1]["episode"]["regret"] == pytest.approx(regrets.sum())
    assert list(single.regret_curve) == pytest.approx(regrets.reshape(2, 10).mean(axis=1))
    assert regrets.sum() > 0

    native = gym.make_vec("FlowSched-v0", 1, max_episode_steps=20, autoreset_mode=mode, **OPTIONS)
    envs = RecordVectorRegret(native, window=10)
    envs.reset(seed=0)
    last = [envs.step([0])[4] for _ in range(20)][-1]
    assert last["episode"]["regret"] == pytest.approx([regrets.sum()])
    assert list(envs.regret_curve) == pytest.approx(list(single.regret_curve))


def test_tensorboard_gets_a_curve_before_any_episode_ends(tmp_path):
    logger = RegretLogger(window=100)
    model = DQN(
        "MlpPolicy", FlowSchedVecEnv(4, **OPTIONS), buffer_size=400, tensorboard_log=tmp_path
    )
    model.learn(400, callback=logger)
    points = EventAccumulator(str(tmp_path / "DQN_1")).Reload().Scalars("rollout/regret")
    assert [point.step for point in points] == logger.steps == [100, 200, 300, 400]
    assert [point.value for point in points] == pytest.approx(logger.regrets)
    assert min(logger.regrets) > 0


def test_an_environment_without_regret_is_named():
    env = RecordRegret(gym.make("FlowSched-v0", action="group"))
    env.reset()
    with pytest.raises(FlowSchedError, match="regret=True"):
        env.step(0)
