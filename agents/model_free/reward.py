"""Reward centring, with potential-based shaping by a linear value function that LSTD(0) learns.

The reward r becomes r − r̄ + v(next state) − v(state), in a unit near the cost per server. The mean
r̄ and the relative values v are learned from the steps that pass through. A choice does its harm
hundreds of slots later, and v brings that forward to the slot of the choice, so a short discount is
enough. For a fixed v, the changes add up to almost nothing in the long run, so the best policy
stays the best.

Sources: Naik and others (2024), reward centring; Ng, Harada and Russell (1999), shaping.
"""

import os
import time
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper, unwrap_vec_normalize
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from gym_flowsched.agents import storage
from gym_flowsched.agents.model_free.basis import Basis
from gym_flowsched.agents.model_free.lagrangian import VecLagrangianReward, is_evaluating
from gym_flowsched.agents.model_free.layout import Layout, shows_users
from gym_flowsched.agents.model_free.potential import Potential
from gym_flowsched.errors import FlowSchedError

FORMAT_VERSION = 1
MAX_BASIS = 2000
_SLOTS_OF_MEANS = 20_000
_MOST_NOISE = 15.0
"""The largest standard deviation of the shaped reward, in mean costs."""
_EARLY_SLOTS = 500_000


class CentredReward(VecEnvWrapper):
    """Rewards that tell a learner at once what a slot gained. It uses nothing but `step`.

    Use it with a `gamma` well below 1, such as 0.6. Like a `Monitor`, it reports each episode's
    true return. Once an episode has terminated, the aim is taken to be an episode's total, and r̄
    is 0.

    Args:
        venv: A Stable-Baselines3 vector environment. With other observations than `"users"` there
            is no v, and `gamma` has to be near 1.
        places: The capacity of each class. Our environments' spaces state it.
        scale: Multiplies the rewards. DQN's Huber loss discounts errors beyond 1, and so the rare
            completions of long jobs; give it 0.01.
        shaping: If false, there is no v.

    Attributes:
        training: If false, it learns nothing and leaves the rewards as they are. It does the same
            during `evaluate_policy`.
        sums: All that it has learned, as arrays by name.
    """

    def __init__(
        self,
        venv: VecEnv,
        places: Sequence[int] | None = None,
        scale: float = 1.0,
        *,
        shaping: bool = True,
    ) -> None:
        super().__init__(venv)
        self.training, self._scale = True, scale
        self._normaliser = unwrap_vec_normalize(venv)
        self._returns, self._lengths = np.zeros(self.num_envs), np.zeros(self.num_envs, np.int64)
        self._started = time.time()
        self.sums = {
            "means": np.zeros(3),  # of the reward, its size, and the number of users
            "variance": np.zeros(1),  # of the shaped reward
            "slots": np.zeros(1, np.int64),
            "is_episodic": np.zeros(1, bool),
        }
        self._basis = _basis_for(venv, places) if shaping else None
        self._lagrangian = venv if isinstance(venv, VecLagrangianReward) else None
        limits = self._lagrangian.multipliers.sums if self._lagrangian else {}
        self.sums |= storage.with_prefix("limits/", limits)
        self._potential = Potential(self.sums, self._basis.size if self._basis else 0)
        self._now: Any = None
        if self._basis:  # the environment may have been reset already
            nobody = np.zeros((self.num_envs, *(self.observation_space.shape or ())))
            self._now = self._basis(nobody, np.ones(self.num_envs, bool))

    def reset(self) -> Any:
        observations = self.venv.reset()
        self._returns[:] = self._lengths[:] = 0
        self._now = self._described(observations, np.ones(self.num_envs, bool))
        return observations

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        terminated = self._end_episodes(rewards, dones, infos)
        before, self._now = self._now, self._described(observations, dones)
        if not self.training or is_evaluating():
            return observations, rewards, dones, infos
        sums, users = self.sums, before[1].mean() if before else 0
        sums["is_episodic"] |= terminated.any()
        sums["slots"] += self.num_envs
        latest = np.array([rewards.mean(), abs(rewards).mean(), users])
        rate = min(1, self.num_envs / min(sums["slots"][0], _SLOTS_OF_MEANS))
        sums["means"] += rate * (latest - sums["means"])
        centred, unit = rewards - sums["means"][0] * ~sums["is_episodic"], sums["means"][1]
        if self._basis:
            centred = self._shaped(rewards, before, terminated)
            sums["variance"] += rate * (centred @ centred / len(centred) - sums["variance"])
            # A smaller reward keeps a learner exploring. That is needed where slow jobs make it
            # noisy, and while v has seen little.
            unit = max(unit, sums["variance"][0] ** 0.5 / _MOST_NOISE) / self._basis.layout.servers
            unit *= 1 + 2 * _EARLY_SLOTS / (_EARLY_SLOTS + sums["slots"][0])
        centred = centred * (self._scale / (unit or 1))
        return observations, centred.astype(np.float32), dones, infos

    def _described(self, observations: Any, starts: Any) -> Any:
        if self._basis is None:
            return None
        raw = self._normaliser.get_original_obs() if self._normaliser else observations
        self._basis.layout.check(raw)
        return self._basis(raw, starts)

    def _shaped(self, rewards: Any, before: Any, terminated: Any) -> Any:
        (functions, users, _), (after, _, changed) = before, self._now
        if terminated.any():
            after = after * ~terminated[:, None]
        changes = self._potential.changes(functions, after)
        # A step across which the functions change their meaning, as at a time limit, tells nothing.
        counts = terminated | ~changed
        differences = rewards - np.einsum("ij,j->i", changes, self.sums["solution"])
        # Crowded states have far noisier differences, so they weigh less.
        weights = counts / (1 + users / (self.sums["means"][2] or 1)) ** 2
        parts = (
            [self._lagrangian.unpriced, self._lagrangian.costs] if self._lagrangian else [rewards]
        )
        self._potential.add(functions, changes, np.column_stack(parts).astype(float), weights)
        return counts * differences

    def _end_episodes(self, rewards: Any, dones: Any, infos: list[dict[str, Any]]) -> Any:
        """Report the returns as `Monitor` does, and tell which episodes terminated."""
        rewards = self._normaliser.get_original_reward() if self._normaliser else rewards
        self._returns += self._lagrangian.unpriced if self._lagrangian else rewards
        self._lengths += 1
        terminated = np.zeros(self.num_envs, bool)
        for copy in np.flatnonzero(dones):
            episode = {"r": float(self._returns[copy]), "l": int(self._lengths[copy])}
            infos[copy].setdefault("episode", episode | {"t": time.time() - self._started})
            terminated[copy] = not infos[copy].get("TimeLimit.truncated", False)
            self._returns[copy] = self._lengths[copy] = 0
        return terminated

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        if wrapper_class is Monitor:
            return [True for _ in self._get_indices(indices)]
        return super().env_is_wrapped(wrapper_class, indices)

    def save(self, save_path: str | os.PathLike[str]) -> None:
        """Write what it has learned, as `VecNormalize.save` does. The file holds no pickle."""
        places = self._basis.layout.places if self._basis else np.zeros(0, np.int64)
        settings = {"version": FORMAT_VERSION, "scale": self._scale, "places": places}
        tensors = self.sums | {name: np.array(value) for name, value in settings.items()}
        storage.write_tensors(Path(save_path), tensors, int(self.sums["slots"][0]))

    @classmethod
    def load(cls, load_path: str | os.PathLike[str], venv: VecEnv) -> Self:
        """Wrap an environment of the same spaces, and go on from what `save` wrote."""
        if not Path(load_path).is_file():
            raise FlowSchedError(f"{load_path} is not a file; give one from CentredReward.save.")
        stored, _ = storage.read_tensors(Path(load_path))
        if not {"version", "scale", "places"} <= stored.keys():
            raise FlowSchedError(f"{load_path} was not written by CentredReward.save.")
        if stored["version"] > FORMAT_VERSION:
            raise FlowSchedError(
                f"{load_path} has version {stored['version']} of its format, and this package "
                f"reads {FORMAT_VERSION}; upgrade gym-flowsched."
            )
        places = stored["places"].tolist()
        wrapper = cls(venv, places or None, stored["scale"].item(), shaping=bool(places))
        if any(np.shape(stored.get(name, 0)) != own.shape for name, own in wrapper.sums.items()):
            raise FlowSchedError(
                f"{load_path} was learned with other conditions, features or limits than these."
            )
        storage.restore_arrays(wrapper.sums, stored)
        return wrapper


def _basis_for(venv: VecEnv, places: Sequence[int] | None) -> Basis | None:
    if places is None and not shows_users(venv.observation_space):
        return None
    basis = Basis(Layout(venv.observation_space, places), venv.num_envs)
    if basis.size < MAX_BASIS:
        return basis
    problem = (
        f"these classes, conditions and features need {basis.size + 1:,} basis functions, past the "
        f"limit of {MAX_BASIS:,}"
    )
    if places is not None:
        raise FlowSchedError(f"{problem}; use fewer.")
    warnings.warn(f"{problem}, so the reward is only centred; use a gamma near 1.", stacklevel=3)
    return None
