"""What the two stock references share: counts in, one group out, and rewards of a usable size."""

from typing import Any, TypeVar

from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from gym_flowsched.agents.sb3_learner import Layers, SB3Learner, SB3Settings
from gym_flowsched.agents.scales import cost_scale, service_slots
from gym_flowsched.envs import Views
from gym_flowsched.envs.sb3 import FlowSchedVecEnv
from gym_flowsched.errors import FlowSchedError
from gym_flowsched.scenario import Scenario


class StockSettings(SB3Settings):
    layers: Layers = (64, 64)


SettingsT = TypeVar("SettingsT", bound=StockSettings)


class StockLearner(SB3Learner[SettingsT]):
    def __init__(self, scenario: Scenario, settings: SettingsT, seed: int) -> None:
        if scenario.servers > 1:
            raise FlowSchedError(
                f"this algorithm picks one user a slot, but servers is {scenario.servers}; "
                "use ppo or value-index."
            )
        super().__init__(scenario, settings, seed)

    @classmethod
    def views(cls, settings: SettingsT) -> Views:
        return Views("counts", "group")


class ScaledRewards(VecEnvWrapper):
    """Rewards less their running mean, in a unit in which values are near 1.

    With γ near 1 the mean cost would otherwise make up nearly all of every value. A batch is not
    centred, since there a constant would reward or punish the episode's length.
    """

    def __init__(self, env: FlowSchedVecEnv) -> None:
        super().__init__(env)
        slots = service_slots(env.scenario)
        self._unit = cost_scale(env.scenario) * slots
        self._rate = 0.0 if env.scenario.is_batch else 1 / (10 * slots)
        self._mean = 0.0

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        self._mean += self._rate * (float(rewards.mean()) - self._mean)
        return observations, (rewards - self._mean) / self._unit, dones, infos
