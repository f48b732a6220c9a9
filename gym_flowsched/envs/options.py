"""The options that every environment takes, and building the simulator for them."""

import functools
import logging
from dataclasses import dataclass, replace

import numba
import numpy as np

from gym_flowsched.envs.views import Views
from gym_flowsched.errors import FlowSchedError, check_choice
from gym_flowsched.scenario import Scenario
from gym_flowsched.simulation import Simulator, Tracking
from gym_flowsched.simulation.tables import check_memory

REWARDS = ("expected", "sampled", "advantage", "cost", "by-class")


@dataclass(frozen=True)
class Options:
    views: Views
    reward: str | None = None
    regret: bool = False

    def __post_init__(self) -> None:
        if self.reward is not None:
            check_choice("reward", self.reward, REWARDS)
        if self.reward == "cost":  # what `train` calls the default
            object.__setattr__(self, "reward", None)
        if not isinstance(self.regret, bool | np.bool_):
            raise FlowSchedError(f"regret is {self.regret!r}; give True or False.")

    @property
    def needs_values(self) -> bool:
        return self.regret or self.reward == "advantage"

    def with_own_tracking(self, tracking: Tracking) -> Tracking:
        """Add what the reward and the regret are read from."""
        if self.needs_values:
            tracking = replace(tracking, sample_gap=1, sample_rows=max(tracking.sample_rows, 1))
        return replace(tracking, savings=self.reward == "by-class")

    def samples_cost(self, scenario: Scenario) -> bool:
        # The expected reward would reveal a hidden condition, and needs a fixed μ.
        geometric = all(each.size.kind == "geometric" for each in scenario.classes)
        has_expected = geometric and not scenario.sensing.hides_channels
        if self.reward == "expected" and not has_expected:
            raise FlowSchedError(
                f'reward="expected" does not apply, as {scenario.beyond_counts}; use '
                'reward="sampled".'
            )
        return self.reward == "sampled" or not has_expected

    def simulator(self, scenario: Scenario, copies: int) -> Simulator:
        check_compiler()
        check_copies(copies, 4 * self.views.observation_size(scenario))
        notes = scenario.limits_ignored_by("The regret") if self.regret else ()
        for note in (*scenario.notes, *notes):
            _warn_once(note)
        tracking = self.with_own_tracking(self.views.tracking)
        return Simulator(scenario, int(copies), tracking, sampled_cost=self.samples_cost(scenario))


@functools.cache
def _warn_once(note: str) -> None:
    logging.getLogger(__name__).warning("%s", note)


def check_compiler() -> None:
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        raise FlowSchedError("the simulator runs only as compiled code; unset NUMBA_DISABLE_JIT.")


def check_copies(copies: int, bytes_each: int) -> None:
    if not isinstance(copies, int | np.integer) or copies < 1:
        raise FlowSchedError(f"num_envs is {copies!r}; give a whole number, 1 or more.")
    check_memory(copies, bytes_each)
