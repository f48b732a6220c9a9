"""Stable-Baselines3's PPO with its own collection of rollouts. The policy update is unchanged."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnv

from gym_flowsched.agents.ppo.encoding import class_totals, neighbours
from gym_flowsched.agents.ppo.luck import EventRates
from gym_flowsched.agents.ppo.picking import actions_of
from gym_flowsched.agents.ppo.policy import PickingPolicy

_CRITIC_BATCH = 256
_CRITIC_ROWS = 2048
"""Rows a call of the critic, few enough to stay in the cache."""


class Rollout(NamedTuple):
    """Arrays [step, copy, ...]. `observations` has one step more than the rest."""

    observations: NDArray[np.float32]
    picks: NDArray[np.int64]
    rewards: NDArray[np.float64]
    completed: NDArray[np.float64]
    terminated: NDArray[np.bool_]
    truncated: NDArray[np.bool_]


class PickingPPO(PPO):
    """PPO for a `PickingPolicy`, with advantages from which luck is removed.

    `gae_lambda` sets the critic's targets, and `actor_lambda` the advantages. Each rollout gives
    the critic `critic_updates` steps alone, and then PPO's update `choices` of its slots.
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
        **kwargs: Any,
    ) -> None:
        self.reward_scale, self.centred, self.actor_lambda = reward_scale, centred, actor_lambda
        self.choices, self.critic_updates = choices, critic_updates
        self.control_variate = control_variate
        self.actor_learns = True
        self.event_rates: EventRates | None = None
        with warnings.catch_warnings():
            # That warning is about whole rollouts, but the update takes `choices` slots of one.
            warnings.filterwarnings("ignore", "You have specified a mini-batch size")
            super().__init__(*args, **kwargs)

    def _setup_model(self) -> None:
        super()._setup_model()
        self.event_rates = self.event_rates or EventRates(self.policy.encoding)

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
        self.logger.record("rollout/cost", -float(rollout.rewards.mean()))
        values, errors = self._temporal_differences(rollout)
        going_on = self.gamma * ~(rollout.terminated | rollout.truncated)
        returns = values + _traces(errors, self.gae_lambda * going_on)
        advantages = _traces(errors, self.actor_lambda * going_on)
        observations = _flat(rollout.observations[:-1])
        self._fit_critic(observations, _flat(returns))
        self._fill_buffer(observations, *map(_flat, (rollout.picks, values, returns, advantages)))
        callback.on_rollout_end()
        return True

    def _play(self, env: VecEnv, callback: BaseCallback, steps: int) -> Rollout | None:
        encoding, shape = self.policy.encoding, (steps, env.num_envs)
        rollout = Rollout(
            np.empty((steps + 1, *np.shape(self._last_obs)), np.float32),
            np.empty((*shape, encoding.servers), np.int64),
            *np.empty((2, *shape)),
            *np.zeros((2, *shape), bool),
        )
        rollout.observations[0] = self._last_obs
        for step in range(steps):
            picks = rollout.picks[step] = self.policy.sample(self._last_obs)
            actions = actions_of(picks, len(encoding.place_class))
            new_obs, rewards, dones, infos = env.step(actions)
            self._last_obs, self._last_episode_starts = new_obs, dones
            self.num_timesteps += env.num_envs
            callback.update_locals(locals())
            if not callback.on_step():
                return None
            rollout.observations[step + 1], rollout.rewards[step] = self._last_obs, rewards
            rollout.completed[step] = [info["completed"] for info in infos]
            for copy in np.flatnonzero(dones):
                self._update_info_buffer([infos[copy]])
                timed_out = infos[copy].get("TimeLimit.truncated", False)
                (rollout.truncated if timed_out else rollout.terminated)[step, copy] = True
        return rollout

    @torch.no_grad()
    def _temporal_differences(self, rollout: Rollout) -> tuple[NDArray[Any], NDArray[Any]]:
        """The critic's values, and its one-step errors less their luck."""
        encoding, shape = self.policy.encoding, rollout.rewards.shape
        all_rows = encoding.rows(rollout.observations)
        rows, picks = all_rows[: -shape[1]], _flat(rollout.picks)
        nearby = self._nearby_values(rows, picks)
        values = nearby[:, 0].reshape(shape)
        last = self.policy.predict_values(torch.from_numpy(rollout.observations[-1])).numpy()
        following = np.vstack([values[1:], last.T]) * ~rollout.terminated
        errors = rollout.rewards / self.reward_scale + self.gamma * following - values

        # The slot after a truncated one belongs to another episode, so nothing is learned there.
        known = ~rollout.truncated
        if self.control_variate:
            assert self.event_rates is not None
            totals = class_totals(encoding, all_rows)
            before, after = totals[: -shape[1]], totals[shape[1] :]
            rise = after * ~rollout.terminated.reshape(-1, 1) - before
            kept = slice(None) if known.all() else known.ravel()
            events: tuple[Any, ...] = (rows, picks, _flat(rollout.completed), before, rise)
            surprises = self.event_rates.surprises(*(each[kept] for each in events))
            changes = (nearby[:, 1:] - nearby[:, :1])[kept]
            errors[known] -= self.gamma * np.einsum("se,se->s", surprises, changes)
        if self.centred:
            errors -= errors[known].mean()
        self.logger.record("train/td_error", float(errors[known].std()) * self.reward_scale)
        return values, errors * known

    def _nearby_values(self, rows: NDArray[np.float32], picks: NDArray[np.int64]) -> NDArray[Any]:
        encoding, parts = self.policy.encoding, []
        size = max(1, _CRITIC_ROWS // (1 + len(encoding.capacity) + encoding.servers))
        for start in range(0, len(rows), size):
            part = slice(start, start + size)
            inputs = neighbours(encoding, rows[part], picks[part], encoding.summary_size)
            parts.append(self.policy.critic(torch.from_numpy(inputs))[..., 0])
        return torch.cat(parts).double().numpy()

    def _fit_critic(self, observations: NDArray[np.float32], returns: NDArray[Any]) -> None:
        optimizer = self.policy.optimizer
        self._update_learning_rate(optimizer)
        for slots in torch.randint(len(returns), (self.critic_updates, _CRITIC_BATCH)).numpy():
            values = self.policy.predict_values(torch.from_numpy(observations[slots]))[:, 0]
            loss = torch.nn.functional.mse_loss(values, torch.from_numpy(returns[slots]).float())
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()

    def _fill_buffer(
        self, observations: Any, picks: Any, values: Any, returns: Any, advantages: Any
    ) -> None:
        """Give PPO's update a sample of the slots in which some present user was not served."""
        encoding = self.policy.encoding
        users = class_totals(encoding, encoding.rows(observations)).sum(1)
        slots = np.flatnonzero(users > (picks >= 0).sum(1))
        if len(slots) == 0:
            slots = np.arange(len(users))
        slots = slots[torch.randint(len(slots), (self.choices,)).numpy()]
        buffer = RolloutBuffer(len(slots), self.observation_space, self.action_space, self.device)
        buffer.observations[:, 0] = observations[slots]
        buffer.actions[:, 0] = actions_of(picks[slots], len(encoding.place_class))
        with torch.no_grad():
            chosen = map(torch.from_numpy, (buffer.observations[:, 0], buffer.actions[:, 0]))
            buffer.log_probs[:, 0] = self.policy.evaluate_actions(*chosen)[1].numpy()
        buffer.values[:, 0], buffer.returns[:, 0] = values[slots], returns[slots]
        buffer.advantages[:, 0] = advantages[slots]
        buffer.full = True
        self.rollout_buffer = buffer


def _flat(array: NDArray[Any]) -> NDArray[Any]:
    return array.reshape(-1, *array.shape[2:])


def _traces(errors: NDArray[Any], decays: NDArray[Any]) -> NDArray[Any]:
    """Generalised advantage estimates: each error plus the decayed ones that follow it."""
    traces = errors.copy()
    for step in range(len(errors) - 2, -1, -1):
        traces[step] += decays[step] * traces[step + 1]
    return traces
