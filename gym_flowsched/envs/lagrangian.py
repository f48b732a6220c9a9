"""Lagrangian relaxation of service limits: a price on each limit, which the reward then pays.

A price rises while its limit is broken, and falls while there is room, by proportional-integral
control. Any algorithm that learns from the reward then learns to keep the limits.

Source: Stooke, Achiam and Abbeel (2020), PID Lagrangian methods.
"""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from numpy.typing import NDArray

from gym_flowsched.errors import FlowSchedError

RESPONSE_SLOTS = 500_000
_PROPORTIONAL_GAIN, _INTEGRAL_GAIN = 0.5, 3.0
_HIGHEST_PRICE = 100.0


class Multipliers:
    """The prices of the limits, in the reward's unit. They start at 0.

    Args:
        limits: How many there are.
        margin: It aims at this share inside each limit. Raise it if your agents end outside.
        response_slots: About the slots, over all copies, in which the learner adapts to a price.

    Attributes:
        sums: All that it has learned, as arrays by name.
    """

    def __init__(
        self, limits: int, margin: float = 0.0, response_slots: float = RESPONSE_SLOTS
    ) -> None:
        if not limits:
            raise FlowSchedError("the scenario has no limits; give a class max_delay, for example.")
        if not (0 <= margin < 1 and response_slots >= 1):
            raise FlowSchedError(
                "give a margin from 0 to below 1, and response_slots of 1 or more."
            )
        self._aim, self._response = 1 - margin, response_slots
        self.sums = {name: np.zeros(limits) for name in ("prices", "integral", "usage")}
        self.sums |= {"cost": np.zeros(1), "slots": np.zeros(1)}

    @property
    def prices(self) -> NDArray[np.float64]:
        return self.sums["prices"]

    def update(self, rewards: NDArray[Any], costs: NDArray[Any]) -> None:
        """Learn from some slots' rewards, and from their `info["costs"]` by [slot, limit]."""
        sums, count = self.sums, len(rewards)
        sums["slots"] += count
        slots = sums["slots"][0]
        recent = min(1, count / min(slots, self._response / 5))
        sums["usage"] += recent * (costs.mean(axis=0) - sums["usage"])
        sums["cost"] += count / slots * (np.abs(rewards).mean() - sums["cost"])
        # A limit on rare events can be broken a hundred times over, which must not swamp the rest.
        error = np.minimum(sums["usage"] / self._aim - 1, 1)
        # A falling gain averages the noise out of the final price.
        step = _INTEGRAL_GAIN * count / (2 * self._response + slots) * error
        sums["integral"][:] = np.clip(
            sums["integral"] + step * (1 + sums["integral"]), 0, _HIGHEST_PRICE
        )
        relative = np.maximum(sums["integral"] + _PROPORTIONAL_GAIN * error, 0)
        sums["prices"][:] = (sums["cost"] or 1) * relative

    def priced(self, rewards: Any, costs: Any) -> Any:
        return rewards - costs @ self.prices


class LagrangianReward(
    gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs
):
    """The reward minus each limit's price times its entry of `info["costs"]`.

    Put it inside any wrapper that changes rewards.

    Args:
        env: A single environment of a scenario with limits.
        multipliers: Those to go on from, or to share with other copies. By default, new ones.

    Attributes:
        training: If false, the prices stay as they are.
    """

    def __init__(
        self, env: gymnasium.Env[Any, Any], multipliers: Multipliers | None = None
    ) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        gymnasium.Wrapper.__init__(self, env)
        self.multipliers = multipliers or Multipliers(len(env.get_wrapper_attr("scenario").limits))
        self.training = True

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        if self.training:
            self.multipliers.update(np.array([reward]), info["costs"][None])
        priced = float(self.multipliers.priced(reward, info["costs"]))
        return observation, priced, terminated, truncated, info


class VectorLagrangianReward(VectorWrapper):
    """`LagrangianReward` for a Gymnasium vector environment.

    Args:
        env: A vector environment of a scenario with limits.
        multipliers: Those to go on from. By default, new ones.
    """

    def __init__(
        self, env: VectorEnv[Any, Any, Any], multipliers: Multipliers | None = None
    ) -> None:
        super().__init__(env)
        base: Any = env.unwrapped
        scenario = base.scenario if hasattr(base, "scenario") else base.get_attr("scenario")[0]
        self.multipliers, self.training = multipliers or Multipliers(len(scenario.limits)), True

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        # A copy that was reset in this step has its last slot's costs among the final ones.
        costs = info["costs"] + info.get("final_info", {}).get("costs", 0)
        if self.training:
            self.multipliers.update(np.asarray(rewards), costs)
        return observations, self.multipliers.priced(rewards, costs), terminated, truncated, info
