"""Domain randomisation for `FlowSched-Mixed-v0`: each copy draws a scenario for every episode."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gym_flowsched._util.compiling import entry_point, kernel
from gym_flowsched.envs import kernels
from gym_flowsched.envs.kernels import Layout, step_copies
from gym_flowsched.envs.options import Options, check_copies
from gym_flowsched.envs.stepper import Copies, Seed, Step, Stepper
from gym_flowsched.envs.views import group_rows
from gym_flowsched.errors import FlowSchedError
from gym_flowsched.registration import MIXED_ID, SCENARIO_IDS
from gym_flowsched.scenario import draw_mixed, held_out_scenarios, load_scenario
from gym_flowsched.simulation import Simulator
from gym_flowsched.simulation.records import Model, World, without_unused
from gym_flowsched.simulation.simulator import checked_seed
from gym_flowsched.simulation.tables import repeated_world
from gym_flowsched.simulation.threads import check_threads

_BYTES_A_COPY = 2**16
# The other tables serve hidden channels, other job sizes and traces, which no draw has.
_DRAWN_TABLES = ("system", "classes", "groups", "thresholds")


def make_copies(
    source: Any,
    options: Options,
    copies: int,
    episode_slots: int | None = None,
    threads: int | None = None,
) -> Copies:
    """The copies for an environment's `scenario`, which may also be "mixed" or an id."""
    if isinstance(source, str):
        if source in ("mixed", MIXED_ID):
            check_threads(threads)
            return MixedCopies(options, copies, episode_slots)
        source = {env_id: name for name, env_id in SCENARIO_IDS.items()}.get(source, source)
    simulator = options.simulator(load_scenario(source), copies)
    return Stepper(simulator, options, episode_slots, threads)


class MixedCopies(Copies):
    """A copy's seed fixes its scenarios and arrivals, whatever the policy and the other copies.

    Each copy has a simulator of its own, whose arrays are one row of arrays that all copies share.
    So one compiled call steps them all.
    """

    draws_scenarios = True

    def __init__(self, options: Options, copies: int, episode_slots: int | None) -> None:
        check_copies(copies, _BYTES_A_COPY)
        example = held_out_scenarios()[0]
        super().__init__(example, options, int(copies))
        self.observation_space = options.views.observation_space(example, any_costs=True)
        self._generators = [np.random.default_rng() for _ in range(copies)]
        # Until the first reset, this stands in for every copy.
        first = draw_mixed(np.random.default_rng(0))
        self._layout = kernels.build_layout(first, options.views, episode_slots or -1)
        self._simulators = [options.simulator(first, 1)] * copies
        self._values: list[Any] = [None] * copies
        self._gather()

    def __getstate__(self) -> dict[str, Any]:
        """A pickle cannot hold arrays that share memory, so they are gathered anew."""
        gathered = ("_models", "_world", "_group_rows", "_step_all", "_values")
        return {name: value for name, value in vars(self).items() if name not in gathered}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._values = [None] * self.shape[0]
        self._gather()

    def _gather(self) -> None:
        copies, first = self.shape[0], self._simulators[0]
        stacks: dict[str, Any] = {
            name: getattr(first.model, name)[None].repeat(copies, axis=0) for name in _DRAWN_TABLES
        }
        self._models = first.model._replace(**stacks)
        self._world = repeated_world(first.world, copies)
        self._group_rows = np.stack([self._layout.group_rows] * copies)
        self._step_all: Callable[..., int] | None = None
        for copy, simulator in enumerate(self._simulators if self._started else ()):
            self._move_in(copy, simulator)

    def _move_in(self, copy: int, simulator: Simulator) -> None:
        rows = {name: getattr(self._models, name)[copy] for name in _DRAWN_TABLES}
        for name, row in rows.items():
            row[...] = getattr(simulator.model, name)
        world = World._make(each[copy : copy + 1] for each in self._world)
        for name in World._fields:
            getattr(world, name)[...] = getattr(simulator.world, name)
        simulator.model, simulator.world = simulator.model._replace(**rows), world
        self._simulators[copy] = simulator
        self._group_rows[copy] = group_rows(simulator.scenario, self.options.views)
        if self.options.needs_values:
            from gym_flowsched.values import StepValues

            advantage = self.options.reward == "advantage"
            self._values[copy] = StepValues(simulator, self.options.regret, advantage)

    @property
    def simulators(self) -> list[Simulator]:
        return self._simulators

    @property
    def tables(self) -> tuple[Model, World]:
        return self._models, self._world

    def restart(
        self,
        mask: NDArray[np.bool_] | None,
        seed: Seed | None = None,
        counts: ArrayLike | None = None,
    ) -> None:
        copies, seeds = self.shape[0], self._seeds(seed)
        starts = None if counts is None else self._simulators[0].checked_counts(counts, copies)
        for copy in range(copies) if mask is None else np.flatnonzero(mask).tolist():
            if seeds[copy] is not None:
                self._generators[copy] = np.random.default_rng(seeds[copy])
            generator = self._generators[copy]
            simulator = self.options.simulator(draw_mixed(generator), 1)
            self._move_in(copy, simulator)
            start = None if starts is None else starts[copy : copy + 1]
            if start is not None and self._values[copy]:
                self._values[copy].check_start(start)
            simulator.seed(int(generator.integers(2**63)))
            simulator.restart(None, start)

    def _seeds(self, seed: Seed | None) -> Sequence[np.random.SeedSequence | None]:
        copies = self.shape[0]
        if seed is None:
            return [None] * copies
        if not isinstance(seed, Sequence | np.ndarray):
            return [_stream(seed, copy) for copy in range(copies)]
        if len(seed) != copies:
            raise FlowSchedError(f"there are {len(seed)} seeds; give 1 or {copies}.")
        return [None if each is None else _stream(each, 0) for each in seed]

    def observe(self, mask: NDArray[np.bool_], observations: NDArray[np.float32]) -> None:
        for copy in np.flatnonzero(mask):
            simulator = self._simulators[copy]
            layout = self._layout._replace(group_rows=self._group_rows[copy])
            state = (*without_unused(simulator.model, simulator.world), layout)
            kernels.observe_copies(*state, np.ones(1, bool), observations[copy : copy + 1])

    def step(self, actions: ArrayLike, shape: tuple[int, ...]) -> Step:
        given, copies = self._checked(actions, shape), self.shape[0]
        if not kernels.all_usable(self._layout, given):
            raise self._unusable()
        observations, rewards = np.empty(self.shape, np.float32), np.empty(copies)
        ends, events = np.empty((2, copies), np.bool_), np.empty((2, copies), np.int64)
        outputs = given, observations, rewards, ends, events
        if self._step_all is None:
            layouts = self._layout._replace(group_rows=self._group_rows)
            turns = np.empty((2, copies), np.uint32)
            fixed = *without_unused(self._models, self._world), layouts, turns
            self._step_all = partial(entry_point(_step_each, *fixed, *outputs), *fixed)
        ended, regrets = self._step_all(*outputs), np.empty(copies)
        if self.options.needs_values:
            advantages = rewards if self.options.reward == "advantage" else np.empty(copies)
            for copy, values in enumerate(self._values):
                values.write(regrets[copy:], advantages[copy:], 0, 1)
        return Step(
            observations, rewards, regrets if self.options.regret else None, ends, events, ended
        )


@kernel
def _step_each(
    models: Any,
    world: World,
    layouts: Layout,
    turns: Any,
    actions: Any,
    observations: Any,
    rewards: Any,
    ends: Any,
    events: Any,
) -> int:
    """`step_copies`, where the drawn tables of `models` and `layouts` have a row a copy."""
    ended = 0
    for copy in range(len(actions)):
        model = Model(
            models.system[copy],
            models.classes[copy],
            models.groups[copy],
            models.thresholds[copy],
            models.probabilities,
            models.sizes,
            models.runs,
            models.extras,
        )
        layout = Layout(layouts.settings, layouts.group_rows[copy], layouts.features)
        ended += step_copies(
            model,
            world,
            layout,
            turns,
            actions,
            observations,
            rewards,
            ends,
            events,
            copy,
            copy + 1,
        )
    return ended


def _stream(seed: int, copy: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(checked_seed(seed), spawn_key=(copy,))
