"""Playing a policy slot by slot: by a plain loop in the user's environment, or on native copies."""

import contextlib
import inspect
import sys
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from numpy.typing import NDArray

from gym_flowsched.envs.options import Options
from gym_flowsched.envs.policies import batch_of, map_arrays, rows
from gym_flowsched.errors import FlowSchedError
from gym_flowsched.policies.adapting import Adapted
from gym_flowsched.policies.borrowed_wrappers import BorrowedWrappers, Unbroken
from gym_flowsched.policies.fold_wrappers import Folded, has_own_masks
from gym_flowsched.policies.stack import Stack, is_sb3_env, overrides
from gym_flowsched.simulation import Simulator

_MOST_STEPS_A_SLOT = 100
_TERMINATED = "a wrapper terminates episodes, but as at a time limit the queues carry on."


class Player(ABC):
    def __init__(self, simulator: Simulator, seed: int, borrowed: BorrowedWrappers | None) -> None:
        self.simulator, self.borrowed = simulator, borrowed
        self._generator, self._is_batch = np.random.default_rng(seed), simulator.scenario.is_batch
        self.state: Any = None
        self._seen: Any = None

    def begin(self) -> None:
        """Call when the simulator has started new episodes."""
        self.state = self._seen = None

    def in_force(self) -> contextlib.AbstractContextManager[None]:
        """Borrowing takes a moment, so put this around many calls of `play`."""
        return self.borrowed.in_force() if self.borrowed else contextlib.nullcontext()

    @property
    def notes(self) -> list[str]:
        """What the user's code has done that the model's equations do not foresee."""
        return (
            sorted({n for each in self.borrowed.copies for n in each.notes})
            if self.borrowed
            else []
        )

    @property
    def has_ended(self) -> bool:
        return self._is_batch and not self.simulator.world.stations["users"].any()

    @abstractmethod
    def play(self, slots: int) -> None:
        """Advance every copy by this many slots, or to the end of its batch."""


class NativePlayer(Player):
    """A shortcut: any number of copies, with the wrappers folded into the policy."""

    def __init__(
        self,
        policy: Folded,
        simulator: Simulator,
        seed: int,
        borrowed: BorrowedWrappers | None,
        threads: Any,
    ) -> None:
        super().__init__(simulator, seed, borrowed)
        self._policy, self._age = policy, 0
        self._stepper = Unbroken(simulator, Options(policy.views), threads=threads)

    def play(self, slots: int) -> None:
        with self.in_force():
            if self._seen is None:
                self._seen, self._age = self._stepper.reset(None, None), 0
            for _ in range(slots):
                if self.has_ended:
                    return
                uniform = self._generator.random(self.simulator.copies)
                actions, self.state = self._policy.act(
                    self._seen, self.state, self._age == 0, uniform
                )
                self._seen = self._stepper.step(actions, actions.shape).observations
                self._age = 0 if self._age + 1 == self._policy.time_limit else self._age + 1


class LoopPlayer(Player):
    """The plain loop that defines a policy's cost. The simulator has the stack's copies.

    At a time limit the wrappers are reset, and the policy is told that an episode starts, but the
    queues carry on. With `first_only` the policy sees one copy, and all take its action.
    """

    borrowed: BorrowedWrappers

    def __init__(
        self, policy: Adapted, stack: Stack, simulator: Simulator, seed: int, first_only: bool
    ) -> None:
        super().__init__(simulator, seed, BorrowedWrappers(stack, policy.policy, simulator, seed))
        self._policy, self._stack, self.first_only = policy, stack, first_only
        self._env, self._is_sb3 = stack.top, is_sb3_env(stack.top)
        self._is_single = not (self._is_sb3 or isinstance(stack.top, VectorEnv))
        self._seed: int | None = int(np.random.default_rng([seed, 1]).integers(2**31))
        self._starts = self._ended = np.ones(stack.copies, bool)
        self._has_masks = any(map(has_own_masks, stack.layers)) or (
            stack.action_space == spaces.Discrete(simulator.scenario.groups)
        )

    def play(self, slots: int) -> None:
        stations, steps = self.simulator.world.stations, 0
        goal = stations["slot"] + slots
        with self.in_force():
            self.reset()
            # A wrapper may take several slots in a step, or none.
            while (
                (stations["slot"] < goal) & ((stations["users"] > 0) | (not self._is_batch))
            ).any():
                self.step()
                if (steps := steps + 1) > _MOST_STEPS_A_SLOT * (slots + 1):
                    raise FlowSchedError("the wrappers hardly ever step the environment beneath.")

    def reset(self) -> None:
        """Reset the wrappers, unless that has been done since `begin`."""
        if self._seen is not None:
            return
        env, seed, self._seed = self._env, self._seed, None
        for each in self.borrowed.copies:
            each.is_beginning = True
        if self._is_sb3:
            if seed is not None:
                env.seed(seed)
            self._seen = env.reset()
        else:
            taken = inspect.getfullargspec(env.reset)
            takes_seed = seed is not None and (
                taken.varkw or "seed" in taken.args + taken.kwonlyargs
            )
            seen, _ = env.reset(seed=seed) if takes_seed else env.reset()
            self._seen = batch_of([seen]) if self._is_single else seen
        for each in self.borrowed.copies:
            each.is_beginning = False
        self._starts, self._ended = np.ones_like(self._starts), np.zeros_like(self._starts)

    def step(self) -> NDArray[np.float64]:
        """Returns the uniform numbers that drew from the policy's mixture, if it has one."""
        seen, starts, copies = self._seen, self._starts, self._stack.copies
        if self._is_batch and copies > 1:  # the copies that have ended no longer count
            live = self.simulator.world.stations["users"] > 0
            starts = np.where(live, starts, starts[live].any())
        if self.first_only:
            seen, starts = map_arrays(lambda each: each[:1], seen), starts[:1]
        uniform = self._generator.random(len(starts))
        actions, self.state = self._policy.act(seen, self.state, starts, self.masks, uniform)
        if self.first_only:
            actions = map_arrays(lambda each: np.repeat(each, copies, axis=0), actions)
        if hasattr(seen, "new_tensor"):  # the environment speaks torch
            actions = map_arrays(sys.modules["torch"].as_tensor, actions)
        self._step(actions)
        return uniform

    def _step(self, actions: Any) -> None:
        env = self._env
        terminated: Any
        if self._is_sb3:
            self._seen, _, ended, infos = env.step(actions)
            self._starts = np.array(ended, bool)
            terminated = [not infos[i].get("TimeLimit.truncated") for i in np.flatnonzero(ended)]
        elif self._is_single:
            seen, _, terminated, truncated, _ = env.step(rows(actions)[0])
            self._starts = np.array([bool(terminated or truncated)])
            self._seen = batch_of([env.reset()[0] if self._starts[0] else seen])
        else:
            self._seen, _, terminated, truncated, _ = env.step(actions)
            ended, mode = np.asarray(terminated | truncated), env.metadata.get("autoreset_mode")
            mode = AutoresetMode(mode or AutoresetMode.NEXT_STEP)
            if mode == AutoresetMode.DISABLED and ended.any():
                self._seen, _ = env.reset(options={"reset_mask": ended.copy()})
            is_late = mode == AutoresetMode.NEXT_STEP
            self._starts, self._ended = (self._ended if is_late else ended), ended
        if not self._is_batch and np.any(np.asarray(terminated)):
            self.borrowed.copies[0].notes.add(_TERMINATED)

    def masks(self) -> NDArray[np.bool_] | None:
        """Those of the outermost layer that has some."""
        if not self._has_masks:
            return None
        if self._is_single:
            return np.array([self._env.get_wrapper_attr("action_masks")()])
        for layer in self._stack.first_chain:
            is_vector = isinstance(layer, VectorEnv)
            if not (is_vector or is_sb3_env(layer)):
                break
            if overrides(layer, "action_masks") or (
                layer is self._stack.bases[0] and not self._is_sb3
            ):
                return np.array(layer.action_masks())
            innermost = layer
        call = self._env.env_method if self._is_sb3 else innermost.call
        return np.stack(call("action_masks"))
