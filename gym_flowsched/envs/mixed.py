"""Copies that each draw a scenario for every episode: what `FlowSched-Mixed-v0` runs on."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gym_flowsched.envs import kernels
from gym_flowsched.envs.options import Options, check_copies
from gym_flowsched.envs.stepper import Copies, Seed, Step, Stepper
from gym_flowsched.errors import FlowSchedError
from gym_flowsched.registration import MIXED_ID, SCENARIO_IDS
from gym_flowsched.scenario import draw_mixed, held_out_scenarios, load_scenario
from gym_flowsched.simulation import Simulator
from gym_flowsched.simulation.simulator import checked_seed
from gym_flowsched.simulation.threads import check_threads

_BYTES_A_COPY = 2**16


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
    """A copy's seed fixes its scenarios and arrivals, whatever the policy and the other copies."""

    def __init__(self, options: Options, copies: int, episode_slots: int | None) -> None:
        check_copies(copies, _BYTES_A_COPY)
        example = held_out_scenarios()[0]
        super().__init__(example, options, int(copies))
        self.observation_space = options.views.observation_space(example, any_costs=True)
        self._episode_slots = episode_slots
        self._generators = [np.random.default_rng() for _ in range(copies)]
        # Until the first reset, this stands in for every copy.
        first = draw_mixed(np.random.default_rng(0))
        self._steppers = [Stepper(options.simulator(first, 1), Options(options.views))] * copies

    @property
    def simulators(self) -> list[Simulator]:
        return [each.simulator for each in self._steppers]

    def restart(
        self,
        mask: NDArray[np.bool_] | None,
        seed: Seed | None = None,
        counts: ArrayLike | None = None,
    ) -> None:
        copies, seeds = self.shape[0], self._seeds(seed)
        starts = [None] * copies
        if counts is not None:
            starts = list(self._steppers[0].simulator.checked_counts(counts, copies))
        for copy in range(copies) if mask is None else np.flatnonzero(mask).tolist():
            if seeds[copy] is not None:
                self._generators[copy] = np.random.default_rng(seeds[copy])
            generator = self._generators[copy]
            simulator = self.options.simulator(draw_mixed(generator), 1)
            stepper = Stepper(simulator, self.options, self._episode_slots)
            stepper.reset(int(generator.integers(2**63)), {"counts": starts[copy]})
            self._steppers[copy] = stepper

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
            self._steppers[copy].observe(np.ones(1, bool), observations[copy : copy + 1])

    def step(self, actions: ArrayLike, shape: tuple[int, ...]) -> Step:
        given = self._checked(actions, shape)
        if not kernels.all_usable(self._steppers[0].layout, given):
            raise self._unusable()
        pairs = zip(self._steppers, given, strict=True)
        steps = [stepper.step(action, action.shape) for stepper, action in pairs]
        observations, rewards, regrets, ends, events, ended = zip(*steps, strict=True)
        return Step(
            np.concatenate(observations),
            np.concatenate(rewards),
            np.concatenate(regrets) if self.options.regret else None,
            np.concatenate(ends, axis=1),
            np.concatenate(events, axis=1),
            sum(ended),
        )


def _stream(seed: int, copy: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(checked_seed(seed), spawn_key=(copy,))
