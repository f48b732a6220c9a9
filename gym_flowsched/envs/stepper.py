"""Resetting and stepping the simulator: the core of the single, vector and SB3 environments."""

import secrets
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from gym_flowsched._util.compiling import entry_point
from gym_flowsched.envs import kernels
from gym_flowsched.envs.class_signals import ClassSignals
from gym_flowsched.envs.options import Options
from gym_flowsched.errors import FlowSchedError
from gym_flowsched.scenario import Scenario
from gym_flowsched.simulation import Simulator
from gym_flowsched.simulation.records import Model, World, without_unused
from gym_flowsched.simulation.threads import check_threads, in_blocks, usable_cores

Seed = int | Sequence[int | None]

# Waking a thread costs about as much as stepping this many places.
_PLACES_PER_THREAD = 30_000
_BLOCKS_A_THREAD = 4
_RESET_OPTIONS = ("counts", "reset_mask")
_OTHER_LIBRARIES_OPTIONS = ("minari_autoseed",)


class Step(NamedTuple):
    observations: NDArray[np.float32]
    rewards: NDArray[np.float64]
    regrets: NDArray[np.float64] | None
    ends: NDArray[np.bool_]
    """Terminated and truncated, as two rows."""
    events: NDArray[np.int64]
    """Completed and blocked, as two rows."""
    ended: int


class Copies(ABC):
    """The copies behind an environment. They never restart unasked."""

    draws_scenarios = False
    signals: ClassSignals | None = None
    """Set where there are limits, or a vector reward."""

    def __init__(self, scenario: Scenario, options: Options, copies: int) -> None:
        views = options.views
        views.check(scenario)
        self.options = options
        self.shape = (copies, views.observation_size(scenario))
        self.observation_space: spaces.Box = views.observation_space(scenario)
        self.action_space = views.action_space(scenario)
        self.action_shape = self.action_space.shape or ()
        self._groups = scenario.groups
        self._started = False
        if scenario.limits or options.reward == "by-class":
            self.signals = ClassSignals(scenario, options.reward == "by-class")

    @property
    @abstractmethod
    def simulators(self) -> list[Simulator]:
        """One for all the copies, or one for each."""

    @property
    @abstractmethod
    def tables(self) -> tuple[Model, World]:
        """Those of all the copies together."""

    @abstractmethod
    def restart(
        self,
        mask: NDArray[np.bool_] | None,
        seed: Seed | None = None,
        counts: ArrayLike | None = None,
    ) -> None:
        """Start the next episodes of the masked copies, or of all."""

    @abstractmethod
    def observe(self, mask: NDArray[np.bool_], observations: NDArray[np.float32]) -> None:
        """Write the masked copies' rows."""

    @abstractmethod
    def step(self, actions: ArrayLike, shape: tuple[int, ...]) -> Step:
        """`shape` is the one that the caller's actions must have."""

    def step_with_costs(self, actions: ArrayLike, shape: tuple[int, ...]) -> tuple[Step, Any]:
        """`step`, with the reward by class if that is asked for, and any limits' costs."""
        if (signals := self.signals) is None:
            return self.step(actions, shape), None
        model, world = self.tables
        before = signals.before_slot(world.queues)
        step = self.step(actions, shape)
        if signals.by_class:
            sampled = bool(model.system["sampled_cost"].any())
            step = step._replace(
                rewards=signals.rewards(before, world.queues, model.classes, sampled)
            )
        return step, signals.costs(before, world.queues)

    def reset(self, seed: Seed | None, options: Mapping[str, Any] | None) -> NDArray[np.float32]:
        """Start new episodes, and return every copy's observation."""
        options, copies = options or {}, self.shape[0]
        for key in options.keys() - {*_RESET_OPTIONS, *_OTHER_LIBRARIES_OPTIONS}:
            warnings.warn(
                f"reset ignores the option {key!r}; it knows 'counts' and 'reset_mask'.",
                stacklevel=3,
            )
        mask = options.get("reset_mask")
        if mask is not None:
            mask = np.array(mask)
            if mask.shape != (copies,) or mask.dtype != bool:
                raise FlowSchedError(f"reset_mask must be {copies} booleans.")
        self.restart(mask if self._started else None, seed, options.get("counts"))
        self._started = True
        observations = np.empty(self.shape, np.float32)
        self.observe(np.ones(copies, bool), observations)
        return observations

    def action_masks(self) -> NDArray[np.bool_]:
        """The groups seen to have a user. With nobody present all are allowed, never none."""
        self._check_started()
        masks = np.empty((self.shape[0], self._groups), bool)
        parts = np.split(masks, len(self.simulators))
        for simulator, part in zip(self.simulators, parts, strict=True):
            kernels.mask_groups(simulator.world.stations, simulator.world.flows, part)
        return masks

    def _checked(self, actions: ArrayLike, shape: tuple[int, ...]) -> NDArray[np.float64]:
        if not self._started:
            self._check_started()
        try:
            given = np.array(actions, np.float64, order="C")
        except (TypeError, ValueError) as error:
            raise FlowSchedError(f"the action is not an array of numbers: {error}") from None
        if given.shape != shape:
            raise FlowSchedError(f"the action has shape {given.shape}; it must have {shape}.")
        return given.reshape(self.shape[0], -1)

    def _unusable(self) -> FlowSchedError:
        if self.options.views.action == "group":
            return FlowSchedError(f"the action must be a group from 0 to {self._groups - 1}.")
        return FlowSchedError("the action has a NaN score; every score must be a number.")

    def _check_started(self) -> None:
        if not self._started:
            raise gymnasium.error.ResetNeeded("call reset() first.")


class Stepper(Copies):
    """Copies of one scenario, which one compiled call steps."""

    def __init__(
        self,
        simulator: Simulator,
        options: Options,
        episode_slots: int | None = None,
        threads: int | None = None,
    ) -> None:
        scenario, copies = simulator.scenario, simulator.copies
        super().__init__(scenario, options, copies)
        check_threads(threads)
        self.simulator = simulator
        self.layout = kernels.build_layout(scenario, options.views, episode_slots or -1)
        self._threads = threads or min(
            usable_cores(), max(1, copies * scenario.places // _PLACES_PER_THREAD)
        )
        self._state = (*without_unused(simulator.model, simulator.world), self.layout)
        self._turns = np.empty((2, copies), np.uint32)
        self._step_copies: Callable[..., int] | None = None
        self._values = None
        if options.needs_values:
            from gym_flowsched.values import StepValues

            self._values = StepValues(simulator, options.regret, options.reward == "advantage")

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_step_copies": None}

    @property
    def simulators(self) -> list[Simulator]:
        return [self.simulator]

    @property
    def tables(self) -> tuple[Model, World]:
        return self.simulator.model, self.simulator.world

    def restart(
        self,
        mask: NDArray[np.bool_] | None,
        seed: Seed | None = None,
        counts: ArrayLike | None = None,
    ) -> None:
        simulator = self.simulator
        start = None if counts is None else simulator.checked_counts(counts)
        if start is not None and self._values:
            self._values.check_start(start)
        if not self._started:
            simulator.seed(secrets.randbits(64))
        if seed is not None:
            simulator.seed(seed, mask)
        simulator.restart(mask, start)

    def observe(self, mask: NDArray[np.bool_], observations: NDArray[np.float32]) -> None:
        kernels.observe_copies(*self._state, mask, observations)

    def step(self, actions: ArrayLike, shape: tuple[int, ...]) -> Step:
        given, copies = self._checked(actions, shape), self.shape[0]
        observations, rewards = np.empty(self.shape, np.float32), np.empty(copies)
        ends, events = np.empty((2, copies), np.bool_), np.empty((2, copies), np.int64)
        outputs = given, observations, rewards, ends, events
        step = self._step_copies or self._compile(outputs)
        regrets = None
        if self._values:
            regrets = np.empty(copies)
            advantages = rewards if self.options.reward == "advantage" else np.empty(copies)
            step = partial(self._step_with_values, step, regrets, advantages)
        if self._threads == 1:
            ended = step(*outputs, 0, copies)
        elif kernels.all_usable(self.layout, given):
            size = -(-copies // (_BLOCKS_A_THREAD * self._threads))
            ended = sum(in_blocks(partial(step, *outputs), copies, self._threads, size))
        else:
            ended = kernels.UNUSABLE
        if ended == kernels.UNUSABLE:
            raise self._unusable()
        regrets = regrets if self.options.regret else None
        return _new_step(Step, (observations, rewards, regrets, ends, events, ended))

    def _compile(self, outputs: tuple[Any, ...]) -> Callable[..., int]:
        fixed = *self._state, self._turns
        self._step_copies = partial(
            entry_point(kernels.step_copies, *fixed, *outputs, 0, 0), *fixed
        )
        return self._step_copies

    def _step_with_values(
        self, step: Callable[..., int], regrets: Any, advantages: Any, *arguments: Any
    ) -> int:
        ended = step(*arguments)
        if self._values and ended != kernels.UNUSABLE:
            self._values.write(regrets, advantages, *arguments[-2:])
        return ended


# A named tuple's own constructor takes a tenth of a single environment's step.
_new_step: Any = tuple.__new__
