"""Simulating any policy, with error bars."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gym_flowsched._util.progress import progress_bar
from gym_flowsched.envs.options import Options
from gym_flowsched.envs.policies import Actor
from gym_flowsched.envs.stepper import Stepper
from gym_flowsched.errors import check_discount
from gym_flowsched.scenario import Scenario, ScenarioLike, load_scenario
from gym_flowsched.simulation import Estimate, Simulator, mean_interval
from gym_flowsched.simulation.estimates import SECTIONS, estimate
from gym_flowsched.simulation.planning import (
    Episodes,
    LongRun,
    plan_episodes,
    plan_long_run,
    settling_slots,
)
from gym_flowsched.simulation.tallies import Tallies, pool

# Between calls of about this many place-slots, progress is shown and Ctrl-C is heard.
_WORK_PER_CALL = 2 * 10**8
_SLOTS_PER_CALL_IN_PYTHON = 256
_BYTES_PER_ROUND = 2**26
# In 95% half-widths: a steady run is flagged about once in 500.
_DRIFT_LIMIT = 1.6


def simulate(
    scenario: ScenarioLike,
    policy: Any,
    *,
    slots: int | None = None,
    seed: int = 0,
    discount: float = 1.0,
    replications: int | None = None,
    warmup: int | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Estimate:
    """Estimate a policy's cost and other figures from `slots` slots in all.

    One seed gives every policy the same arrivals, sizes and channels, so the `costs` of two calls
    that differ only in the policy can be subtracted pairwise. A mean cost comes from independent
    replications, each with `warmup` slots removed. A discounted or batch cost comes from episodes.
    """
    scenario = load_scenario(scenario)
    check_discount(discount)
    actor = Actor(scenario, policy)

    def driver(copies: int, beta: float = 1.0) -> _Driver:
        return _Driver(scenario, actor, copies, beta, seed, threads, progress)

    if scenario.is_batch:
        plan = plan_episodes(scenario, 1.0, slots, replications)
        tallies, delays, unfinished = _run_episodes(scenario, driver, plan, discount)
        costs = tallies.total_costs(scenario) if discount == 1 else tallies.discounted_cost
        warnings = []
        if unfinished.any():
            costs = np.where(unfinished & (discount**plan.horizon > 1e-9), np.nan, costs)
            tallies = dataclasses.replace(
                tallies,
                user_slots=np.where(unfinished, np.nan, tallies.user_slots),
                slots=np.where(unfinished.any(axis=1, keepdims=True), np.nan, tallies.slots),
            )
            warnings = [f"the batch was not always empty after {plan.horizon:,} slots."]
    else:
        run = plan_long_run(scenario, slots, replications, warmup)
        tallies, delays, warnings = _run_long(scenario, driver(run.replications), run)
        costs = tallies.total_costs(scenario) / run.slots
        if discount < 1:
            plan = plan_episodes(scenario, discount, slots, replications)
            costs = _run_episodes(scenario, driver, plan, discount)[0].discounted_cost
    return dataclasses.replace(estimate(scenario, costs, tallies, delays), warnings=tuple(warnings))


class _Driver:
    """Advances copies under a policy: in compiled code if it has a `runner`, else slot by slot."""

    def __init__(
        self,
        scenario: Scenario,
        actor: Actor,
        copies: int,
        discount: float,
        seed: int,
        threads: int | None,
        progress: bool,
    ) -> None:
        tracking = dataclasses.replace(actor.views.tracking, delays=True)
        simulator = Simulator(scenario, copies, tracking, discount=discount)
        self.world = simulator.world
        self._stepper = Stepper(simulator, Options(actor.views), threads=threads)
        self._actor, self._threads, self._progress = actor, threads, progress
        self._runner = getattr(actor.policy, "runner", None)
        self._seed: int | None = seed

    def restart(self) -> None:
        self._observations = self._stepper.reset(self._seed, None)
        self._seed, self._first = None, True

    def run(self, slots: int, description: str) -> None:
        simulator = self._stepper.simulator
        per_call = _SLOTS_PER_CALL_IN_PYTHON
        if self._runner:
            per_call = 1 + _WORK_PER_CALL // self.world.flows.size
        with progress_bar(description, slots, self._progress) as report:
            for done in range(0, slots, per_call):
                if self._runner:
                    simulator.run(self._runner, min(per_call, slots - done), self._threads)
                else:
                    self._step(min(per_call, slots - done))
                if simulator.scenario.is_batch and not self.world.cells["users"].any():
                    return
                report(done + per_call)

    def _step(self, slots: int) -> None:
        cells, is_batch = self.world.cells, self._actor.scenario.is_batch
        for _ in range(slots):
            if is_batch:
                # An empty batch's clock has stopped, so take back the slot that it is given.
                cells["slot"] -= cells["users"] == 0
            actions = self._actor(self._observations, self._first)
            self._observations = self._stepper.step(actions, actions.shape)[0]
            self._first = False

    def delay_histograms(self) -> NDArray[np.int64]:
        """By [section, bin]."""
        return pool(self.world.delays, min(SECTIONS, len(self.world.cells))).sum(axis=1)


def _run_long(
    scenario: Scenario, driver: _Driver, run: LongRun
) -> tuple[Tallies, NDArray[np.int64], list[str]]:
    driver.restart()
    driver.run(run.warmup, "warming up")
    driver.world.delays.fill(0)
    marks = [Tallies.of(driver.world)]
    halves = (run.slots // 2, run.slots - run.slots // 2)
    for half, name in zip(halves, ("first half", "second half"), strict=True):
        driver.run(half, name)
        marks.append(Tallies.of(driver.world))
    early, late = (
        (marks[half + 1] - marks[half]).total_costs(scenario).sum(axis=1) / halves[half]
        for half in range(2)
    )
    drift, half_width = mean_interval(late - early)
    warnings = []
    if run.warmup < (needed := settling_slots(scenario)) / 2:
        warnings.append(
            f"the warm-up of {run.warmup:,} slots is short of the {needed:.2g} that this system "
            "may need, so it may not have settled; simulate more slots."
        )
    elif abs(drift) > _DRIFT_LIMIT * half_width + 1e-3 * early.mean():
        warnings.append(
            f"the cost moved by {drift:+.3g} between the halves of the run, so it may not have "
            "settled; simulate more slots."
        )
    return marks[2] - marks[0], driver.delay_histograms(), warnings


def _run_episodes(
    scenario: Scenario,
    make_driver: Callable[[int, float], _Driver],
    plan: Episodes,
    discount: float,
) -> tuple[Tallies, NDArray[np.int64], NDArray[np.bool_]]:
    """Tallies, delay histograms, and which classes still had users, by [episode, class]."""
    bytes_each = 200 * scenario.places + 20_000 * len(scenario.classes)
    rounds = -(-plan.count * bytes_each // _BYTES_PER_ROUND)
    driver = make_driver(max(2, -(-plan.count // rounds)), discount)
    parts, unfinished = [], []
    for _ in range(rounds):
        driver.restart()
        driver.run(plan.horizon, "episodes")
        parts.append(Tallies.of(driver.world))
        unfinished.append(driver.world.queues["users"] > 0)
    return Tallies.joined(parts), driver.delay_histograms(), np.concatenate(unfinished)
