"""The simulator seen through a `Views`: what the single, vector and SB3 environments share."""

import secrets
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar

import gymnasium
import numpy as np
from numpy.typing import ArrayLike, NDArray

from gym_flowsched._util.compiling import entry_point
from gym_flowsched.envs import kernels
from gym_flowsched.envs.views import Views
from gym_flowsched.errors import FlowSchedError, check_choice
from gym_flowsched.scenario import Scenario
from gym_flowsched.simulation import Simulator
from gym_flowsched.simulation.tables import check_memory
from gym_flowsched.simulation.threads import check_threads, in_threads, usable_cores

# Waking a thread costs about as much as stepping this many places.
_PLACES_PER_THREAD = 80_000


def build_simulator(scenario: Scenario, views: Views, copies: int, reward: str | None) -> Simulator:
    if not isinstance(copies, int | np.integer) or copies < 1:
        raise FlowSchedError(f"num_envs is {copies!r}; give a whole number, 1 or more.")
    check_memory(copies, 4 * views.observation_size(scenario))
    # The expected reward would reveal a hidden condition, and needs a constant chance to complete.
    geometric = all(each.size.kind == "geometric" for each in scenario.classes)
    has_expected = geometric and not scenario.sensing.hides_channels
    if reward is not None:
        check_choice("reward", reward, ("expected", "sampled"))
    if reward == "expected" and not has_expected:
        raise FlowSchedError(
            f'reward="expected" does not apply, as {scenario.beyond_counts}; use reward="sampled".'
        )
    sampled = reward == "sampled" or not has_expected
    return Simulator(scenario, int(copies), views.tracking, sampled_cost=sampled)


class Stepper:
    """Steps all the copies of a simulator at once. It never restarts one unasked."""

    # Its argument types are the same for every scenario, and it must stay out of pickles.
    _step_copies: ClassVar[Callable[..., int] | None] = None

    def __init__(
        self,
        simulator: Simulator,
        views: Views,
        episode_slots: int | None = None,
        threads: int | None = None,
    ) -> None:
        scenario, copies = simulator.scenario, simulator.copies
        views.check(scenario)
        check_threads(threads)
        self.simulator = simulator
        self.layout = kernels.build_layout(scenario, views, episode_slots or -1)
        self.shape = (copies, views.observation_size(scenario))
        self._threads = threads or min(
            usable_cores(), max(1, copies * scenario.places // _PLACES_PER_THREAD)
        )
        self._state = (simulator.model, simulator.world, self.layout)
        self._turns = np.empty((2, copies), np.uint32)
        self._unusable_action = "the action has a NaN score; every score must be a number."
        if views.action == "group":
            self._unusable_action = f"the action must be a group from 0 to {scenario.groups - 1}."
        self.action_shape = views.action_space(scenario).shape or ()
        self._started = False

    def reset(
        self,
        seed: int | Sequence[int | None] | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> NDArray[np.float32]:
        """Start new episodes, and return every copy's observation.

        `options` may hold `counts` to start from and a `reset_mask`; other keys are left to the
        libraries that pass them.
        """
        simulator, options = self.simulator, options or {}
        counts, mask = options.get("counts"), options.get("reset_mask")
        if counts is not None:
            counts = simulator.checked_counts(counts)
        if mask is not None:
            mask = np.array(mask)
            if mask.shape != (simulator.copies,) or mask.dtype != bool:
                raise FlowSchedError(f"reset_mask must be {simulator.copies} booleans.")
        if not self._started:
            simulator.seed(secrets.randbits(64))
            mask = None
        if seed is not None:
            simulator.seed(seed, mask)
        simulator.restart(mask, counts)
        self._started = True
        return self.observe()

    def observe(self) -> NDArray[np.float32]:
        self._check_started()
        observations = np.empty(self.shape, np.float32)
        self._observe(np.ones(self.shape[0], bool), observations)
        return observations

    def restart(self, mask: NDArray[np.bool_], observations: NDArray[np.float32]) -> None:
        """Start the masked copies' next episodes, and rewrite their rows of `observations`."""
        self.simulator.restart(mask)
        self._observe(mask, observations)

    def _observe(self, mask: NDArray[np.bool_], observations: NDArray[np.float32]) -> None:
        kernels.observe_copies(*self._state, mask, observations)

    def step(
        self, actions: ArrayLike, shape: tuple[int, ...]
    ) -> tuple[NDArray[np.float32], NDArray[np.float64], NDArray[np.bool_], NDArray[np.int64], int]:
        """Observations, rewards, ends, events, and how many copies ended; see `step_copies`.

        `shape` is the one that the caller's actions must have.
        """
        self._check_started()
        copies = self.shape[0]
        try:
            given = np.array(actions, np.float64, order="C")
        except (TypeError, ValueError) as error:
            raise FlowSchedError(f"the action is not an array of numbers: {error}") from None
        if given.shape != shape:
            raise FlowSchedError(f"the action has shape {given.shape}; it must have {shape}.")
        given = given.reshape(copies, -1)
        observations, rewards = np.empty(self.shape, np.float32), np.empty(copies)
        ends, events = np.empty((2, copies), np.bool_), np.empty((2, copies), np.int64)
        arguments = (*self._state, self._turns, given, observations, rewards, ends, events)
        step = Stepper._step_copies
        if step is None:
            step = Stepper._step_copies = entry_point(kernels.step_copies, *arguments, 0, copies)
        if self._threads == 1:
            ended = step(*arguments, 0, copies)
        elif kernels.all_usable(self.layout, given):
            ended = sum(in_threads(partial(step, *arguments), copies, self._threads))
        else:
            ended = kernels.UNUSABLE
        if ended == kernels.UNUSABLE:
            raise FlowSchedError(self._unusable_action)
        return observations, rewards, ends, events, ended

    def action_masks(self) -> NDArray[np.bool_]:
        """The groups seen to have a user. With nobody present all are allowed, never none."""
        self._check_started()
        world = self.simulator.world
        masks = np.empty((self.shape[0], len(self.simulator.initial)), bool)
        kernels.mask_groups(world.cells, world.flows, masks)
        return masks

    def _check_started(self) -> None:
        if not self._started:
            raise gymnasium.error.ResetNeeded("call reset() first.")
