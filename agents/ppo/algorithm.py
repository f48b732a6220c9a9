"""Proximal policy optimisation (PPO): Stable-Baselines3's update, on our own rollouts.

Sources: Schulman and others (2017); Schulman and others (2016) for generalised advantage
estimation.
"""

import warnings
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.utils import update_learning_rate
from stable_baselines3.common.vec_env import VecEnv

from gym_flowsched.agents.plackett_luce import actions_of
from gym_flowsched.agents.ppo.control_variate import EventRates, FadeRates
from gym_flowsched.agents.ppo.policy import PickingPolicy
from gym_flowsched.agents.ppo.td_errors import ControlVariate, Rollout, flat, temporal_differences
from gym_flowsched.values.lstd import LSTD

_CRITIC_BATCH = 256


class PickingPPO(PPO):
    """PPO for a `PickingPolicy`, with a martingale control variate in its advantages.

    Each rollout first fits the critic alone, and then gives PPO's update a sample of its slots.

    Args:
        reward_scale: The unit of the critic's values.
        centred: Whether the aim is the mean reward, so that errors have their mean taken off.
        actor_lambda: λ of the advantages. `gae_lambda` is that of the critic's targets.
        choices: The slots of a rollout that go to PPO's update.
        critic_updates: The gradient steps of the critic alone.
        control_variate: Whether to subtract that control variate.
        counts_suffice: Whether the users in each group are the whole state.
        blocking_costs: By class, what the reward charges for a blocked arrival.
        reach: For a critic that has a linear part, that of its `LSTD`.
    """

    policy: PickingPolicy
    _last_obs: Any

    def __init__(
        self,
        *args: Any,
        reward_scale: float = 1.0,
        centred: bool = True,
        actor_lambda: float = 0.0,
        choices: int = 8192,
        critic_updates: int = 32,
        control_variate: bool = True,
        counts_suffice: bool = False,
        blocking_costs: NDArray[np.float64] | None = None,
        reach: float = 1000.0,
        **kwargs: Any,
    ) -> None:
        self.reward_scale, self.centred, self.actor_lambda = reward_scale, centred, actor_lambda
        self.choices, self.critic_updates = choices, critic_updates
        self.control_variate, self.counts_suffice = control_variate, counts_suffice
        self.blocking_costs, self.reach = blocking_costs, reach
        self.actor_learns, self.trend_rate = True, 1.0
        self.event_rates: EventRates | None = None
        self.fade_rates: FadeRates | None = None
        self.trend_fit: LSTD | None = None
        with warnings.catch_warnings():
            # That warning is about whole rollouts, but the update takes `choices` slots of one.
            warnings.filterwarnings("ignore", "You have specified a mini-batch size")
            super().__init__(*args, **kwargs)

    def _setup_model(self) -> None:
        super()._setup_model()
        policy = self.policy
        self.event_rates = self.event_rates or EventRates(policy.encoding)
        if policy.trend is not None:
            self.trend_fit = self.trend_fit or LSTD(policy.basis, self.reach, self.centred)
            if self.counts_suffice:
                self.fade_rates = self.fade_rates or FadeRates(policy.encoding)

    @property
    def observations(self) -> Any:
        """Where the next rollout starts. With None, `learn` resets the environment first."""
        return self._last_obs

    @observations.setter
    def observations(self, observations: Any) -> None:
        self._last_obs = observations

    def train(self) -> None:
        if self.actor_learns:
            super().train()

    def collect_rollouts(
        self, env: VecEnv, callback: BaseCallback, rollout_buffer: Any, n_rollout_steps: int
    ) -> bool:
        callback.on_rollout_start()
        rollout = self._play(env, callback, n_rollout_steps)
        if rollout is None:
            return False
        self.logger.record("rollout/cost", -float(rollout.rewards.mean()) * self.reward_scale)
        values, errors, users = self._judge(rollout)
        going_on = self.gamma * ~(rollout.terminated | rollout.truncated)
        returns = flat(values + _traces(errors, self.gae_lambda * going_on))
        advantages = flat(_traces(errors, self.actor_lambda * going_on))
        known = np.flatnonzero(~rollout.truncated)
        observations, picks = flat(rollout.observations[:-1]), flat(rollout.picks)
        self._fit_critic(observations, returns, known)
        # Only a slot in which somebody had to wait tells anything about the choice.
        waiting = known[users > (picks[known] >= 0).sum(1)]
        slots = _drawn(waiting if len(waiting) else known, self.choices)
        self._fill_buffer(observations[slots], picks[slots], returns[slots], advantages[slots])
        callback.on_rollout_end()
        return True

    def _play(self, env: VecEnv, callback: BaseCallback, steps: int) -> Rollout | None:
        encoding, shape = self.policy.encoding, (steps, env.num_envs)
        rollout = Rollout(
            np.empty((steps + 1, *np.shape(self.observations)), np.float32),
            np.empty((*shape, encoding.servers), np.int64),
            *np.empty((3, *shape)),
            *np.zeros((2, *shape), bool),
        )
        rollout.observations[0] = self.observations
        for step in range(steps):
            picks = rollout.picks[step] = self.policy.sample(self.observations)
            actions = actions_of(picks, len(encoding.place_class))
            new_obs: Any
            new_obs, rewards, dones, infos = env.step(actions)
            self.observations = rollout.observations[step + 1] = new_obs
            self.num_timesteps += env.num_envs
            callback.update_locals(locals())
            if not callback.on_step():
                return None
            rollout.rewards[step] = rewards / self.reward_scale
            rollout.completed[step] = [info["completed"] for info in infos]
            rollout.blocked[step] = [info["blocked"] for info in infos]
            for copy in np.flatnonzero(dones):
                timed_out = infos[copy].get("TimeLimit.truncated", False)
                (rollout.truncated if timed_out else rollout.terminated)[step, copy] = True
                if self.ep_info_buffer is not None and "episode" in infos[copy]:
                    self.ep_info_buffer.append(infos[copy]["episode"])
        return rollout

    def _judge(self, rollout: Rollout) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        """Take an LSTD step. Returns the network's values, the errors left, and slots' users."""
        variate = None
        if self.control_variate and self.event_rates:
            costs = None if self.blocking_costs is None else self.blocking_costs / self.reward_scale
            variate = ControlVariate(self.event_rates, self.fade_rates, costs)
        found = temporal_differences(self.policy, rollout, self.gamma, variate)
        left = found.errors
        if self.trend_fit and self.policy.trend is not None:
            moved = found.following - found.counts
            step = self.trend_rate * self.trend_fit.step(found.features, found.changes, left, moved)
            self.policy.trend += torch.from_numpy(step)
            left = left + found.changes @ step
        self.logger.record("train/td_error", float(left.std()) * self.reward_scale)
        values, errors = np.zeros((2, *rollout.rewards.shape))
        values[~rollout.truncated] = found.values
        errors[~rollout.truncated] = left - left.mean() * self.centred
        return values, errors, found.counts.sum(1)

    def _fit_critic(self, observations: Any, returns: Any, known: NDArray[np.int64]) -> None:
        optimizer = self.policy.optimizer
        update_learning_rate(optimizer, self.lr_schedule(self._current_progress_remaining))
        for slots in _drawn(known, self.critic_updates, _CRITIC_BATCH):
            values = self.policy.network_values(observations[slots])[:, 0]
            loss = torch.nn.functional.mse_loss(values, torch.from_numpy(returns[slots]).float())
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()

    @torch.no_grad()
    def _fill_buffer(self, observations: Any, picks: Any, returns: Any, advantages: Any) -> None:
        """Hand slots to PPO's update. `returns` are those of the critic's network alone."""
        actions = actions_of(picks, len(self.policy.encoding.place_class))
        values, log_probs, _ = self.policy.evaluate_actions(
            torch.from_numpy(observations), torch.from_numpy(actions)
        )
        buffer = RolloutBuffer(len(picks), self.observation_space, self.action_space, self.device)
        buffer.observations[:, 0], buffer.actions[:, 0] = observations, actions
        buffer.values[:], buffer.log_probs[:, 0] = values.numpy(), log_probs.numpy()
        buffer.returns[:, 0] = returns + self.policy.linear_values(observations)
        buffer.advantages[:, 0] = advantages
        buffer.full = True
        self.rollout_buffer = buffer


def _drawn(slots: NDArray[np.int64], *shape: int) -> NDArray[np.int64]:
    return slots[torch.randint(len(slots), shape).numpy()]


def _traces(errors: NDArray[Any], decays: NDArray[Any]) -> NDArray[Any]:
    """Generalised advantage estimates (GAE): each error plus the decayed ones that follow it."""
    traces = errors.copy()
    for step in range(len(errors) - 2, -1, -1):
        traces[step] += decays[step] * traces[step + 1]
    return traces
