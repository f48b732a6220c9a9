"""Running a user's wrappers on our simulator for an evaluation, then restoring their state."""

import contextlib
import itertools
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gym_flowsched.envs.options import Options
from gym_flowsched.envs.rendering import Renderer
from gym_flowsched.envs.stepper import Seed, Step, Stepper
from gym_flowsched.errors import FlowSchedError
from gym_flowsched.policies.stack import Stack, library_names, overrides, time_limit_of
from gym_flowsched.policies.state_snapshot import Generators, Snapshot
from gym_flowsched.simulation import Simulator

OWN_START = "a wrapper chooses where its episodes start, unlike for the rules and the optimum."
_COPIED = "it or a wrapper copies the environment, and a copy knows the future."
_RESEEDED = "a wrapper resets with seeds of its own, but arrivals and fades are drawn afresh."
_CARRIED_ON = "a wrapper resets to counts of its own, but in the long run the queues carry on."

_NO_LOG = {"results_writer": None, "allow_early_resets": True, "reset_keywords": ()}
_NO_FILM = {"recording": False, "episode_trigger": None, "step_trigger": None}
# By library class, the attributes that keep statistics frozen, and our slots out of logs and films.
_WHILE_BORROWED: dict[str, dict[str, Any]] = {
    "Monitor": _NO_LOG,
    "VecMonitor": _NO_LOG,
    "RecordVideo": _NO_FILM,
    "VecVideoRecorder": {"recording": False, "record_video_trigger": lambda _: False},
    "VecNormalize": {"training": False},
}
_ASKING = ("call", "env_method", "get_attr", "set_attr")
_SKIPPED = ("RenderCollection", "HumanRendering", "RandomScenario")


class Unbroken(Stepper):
    """A reset shows the present state again, so no time limit cuts the long run short."""

    def __init__(
        self,
        simulator: Simulator,
        options: Options,
        time_limit: int | None = None,
        threads: int | None = None,
    ) -> None:
        super().__init__(simulator, options, threads=threads)
        self._started, self._is_batch = True, simulator.scenario.is_batch
        self._time_limit, self._steps = time_limit or np.inf, 0
        self._deadlines, self._soonest = (
            np.full(simulator.copies, self._time_limit),
            self._time_limit,
        )
        self.is_beginning = False
        """While it is set, a wrapper may choose the start."""
        self.last_actions: Any = np.zeros((simulator.copies, *self.action_shape))
        self.notes: set[str] = set()

    def __reduce__(self) -> tuple[Any, ...]:
        self.notes.add(_COPIED)
        return object.__new__, (Stepper,), self.__getstate__()

    def restart(self, mask: Any, seed: Seed | None = None, counts: ArrayLike | None = None) -> None:
        simulator = self.simulator
        self._deadlines[slice(None) if mask is None else mask] = self._steps + self._time_limit
        self._soonest = self._deadlines.min()
        if seed is not None and not self.is_beginning:
            self.notes.add(_RESEEDED)
        if counts is None or (simulator.checked_counts(counts) == simulator.initial).all():
            return
        if not self._is_batch and simulator.model.system["discount"][0] == 1:
            self.notes.add(_CARRIED_ON)
        elif self.is_beginning:
            self.notes.add(OWN_START)
            simulator.world.stations["episodes"] -= 1
            super().restart(None, None, counts)

    def step(self, actions: ArrayLike, shape: tuple[int, ...]) -> Step:
        self.last_actions, world = actions, self.simulator.world
        was_empty = world.stations["users"] == 0 if self._is_batch else None
        # A vector that resets in the next step ignores that step's action, so no slot passes.
        waiting = self._deadlines <= self._steps if self._soonest <= self._steps else None
        kept: Any = [] if waiting is None else [(each, each[waiting]) for each in world]
        step = super().step(actions, shape)
        if was_empty is not None:
            world.stations["slot"] -= was_empty  # an empty batch's clock has stopped
        for array, before in kept:
            array[waiting] = before
        self._steps += 1
        if self._steps < self._soonest:
            return step
        step.ends[1] = self._deadlines <= self._steps
        return step._replace(ended=1)


class BorrowedWrappers:
    """The objects stay the same, so code that refers to them sees the run that is going on.

    The layers' attributes and all random generators, the policy's too, follow from `seed` while
    this is in force, and are the user's again afterwards.
    """

    def __init__(self, stack: Stack, policy: Any, simulator: Simulator, seed: int) -> None:
        ends = np.cumsum([base.copies.shape[0] for base in stack.bases]).tolist()
        self.copies = [
            Unbroken(simulator.part(first, last), stack.options, time_limit_of(base))
            for base, first, last in zip(stack.bases, [0, *ends], ends, strict=False)
        ]
        self._stack, self._seed, self._is_in_force = stack, seed, False
        self._fences = [
            *self.copies,
            *(each for base in stack.bases for each in (base.copies, base._renderer)),
        ]
        self._roots = [policy, *stack.layers]
        self.find_generators()
        self._own: tuple[Snapshot, list[Any]] | None = None

    def find_generators(self) -> None:
        """Call it again once there may be new ones."""
        self.generators = Generators(self.snapshot(self._roots).objects.values())

    def snapshot(self, roots: list[Any]) -> Snapshot:
        """It enters no layer that is not among the roots."""
        others = [each for each in self._stack.layers if not any(each is root for root in roots)]
        return Snapshot(roots, [*self._fences, *others])

    @contextlib.contextmanager
    def in_force(self) -> Iterator[None]:
        """It may be nested."""
        if self._is_in_force:
            yield
            return
        users = self._state()
        try:
            self._is_in_force = True
            if self._own:
                self._restore(self._own)
            else:
                self._take_over()
            # The workers stand still, so a policy that asks them must be answered by their copies.
            for remote, local in self._stack.remotes:
                vars(remote).update({n: getattr(local, n) for n in _ASKING if hasattr(local, n)})
            yield
            if [base.copies for base in self._stack.bases] != self.copies:
                raise FlowSchedError("a wrapper changed the scenario, so there is no one cost.")
        finally:
            for (remote, _), name in itertools.product(self._stack.remotes, _ASKING):
                vars(remote).pop(name, None)
            self._is_in_force, self._own = False, self._state()
            self._restore(users)

    def _state(self) -> tuple[Snapshot, list[Any]]:
        return Snapshot(self._stack.layers, self._fences, False), self.generators.states()

    def _restore(self, state: tuple[Snapshot, list[Any]]) -> None:
        state[0].restore()
        self.generators.restore(state[1])

    def _take_over(self) -> None:
        self.generators.seed(self._seed)
        for layer, name, local in self._stack.links:
            vars(layer)[name] = local
        for layer in self._stack.layers:
            names, own = library_names(layer), vars(layer)
            changes: dict[str, Any] = {"_update_running_mean": False}
            if "VecEnv" in names:
                layer._reset_options()
            for name in names:
                changes |= _WHILE_BORROWED.get(name, {})
            own |= {key: value for key, value in changes.items() if key in own}
            if names[0] in _SKIPPED and not overrides(layer, "reset", "step"):
                own |= {name: partial(_pass_on, layer, name) for name in ("reset", "step")}
        for base, copies in zip(self._stack.bases, self.copies, strict=True):
            vars(base).update(copies=copies, _renderer=Renderer(copies, None), render_mode=None)
            self._fences.append(base._renderer)


def _pass_on(layer: Any, method: str, *arguments: Any, **options: Any) -> Any:
    return getattr(layer.env, method)(*arguments, **options)
