"""Monte Carlo estimates of a batch's total cost, or a discounted one, from independent episodes."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gym_flowsched import exact
from gym_flowsched.estimating.control_variates import ControlVariates, corrected
from gym_flowsched.estimating.driver import Driver
from gym_flowsched.estimating.long_runs import counting
from gym_flowsched.estimating.request import Request
from gym_flowsched.policies import Actor
from gym_flowsched.simulation import Estimate
from gym_flowsched.simulation.estimates import SECTIONS, estimate
from gym_flowsched.simulation.planning import DEFAULT_REPLICATIONS, Episodes, plan_episodes
from gym_flowsched.simulation.tallies import Tallies, pool

_BYTES_PER_ROUND = 2**26
_NEGLIGIBLE_WEIGHT = 1e-9
_HOPELESS = Episodes(DEFAULT_REPLICATIONS, 100)


class EpisodeRuns:
    """Each `measure` plays new episodes. With arrivals, `long_run` gives the other figures."""

    def __init__(
        self, actor: Actor, request: Request, slots: int, long_run: Estimate | None
    ) -> None:
        """`slots` is the length to prepare for."""
        self._actor, self._request, self._long_run = actor, request, long_run
        scenario = self._scenario = actor.scenario
        self._is_endless = (
            scenario.is_batch and request.discount == 1 and exact.may_never_empty(scenario)
        )
        self._variates, self._episodes_used = None, 0
        self._notes: tuple[str, ...] = ()
        if request.control_variates and not self._is_endless:
            self._variates = ControlVariates.where_valid(actor, request.discount, slots)

    def measure(self, slots: int) -> Estimate:
        scenario, discount = self._scenario, self._request.discount
        plan = plan_episodes(
            scenario, 1.0 if scenario.is_batch else discount, slots, self._request.replications
        )
        plan = _HOPELESS if self._is_endless else plan
        tallies, delays, unfinished, zeros = self._run(plan)
        costs = tallies.total_costs(scenario) if discount == 1 else tallies.discounted_cost
        length, warnings = int(tallies.slots[:, 0].sum()), ()
        if self._is_endless:
            unfinished[:] = True
        if scenario.is_batch and unfinished.any():
            costs = np.where(
                unfinished & (discount**plan.horizon > _NEGLIGIBLE_WEIGHT), np.nan, costs
            )
            tallies = dataclasses.replace(
                tallies,
                user_slots=np.where(unfinished, np.nan, tallies.user_slots),
                slots=np.where(unfinished.any(axis=1, keepdims=True), np.nan, tallies.slots),
            )
            why = f" after {plan.horizon:,} slots."
            if self._is_endless:
                why = " in the end, as a user can be stuck where its completion is 0."
            warnings = (f"the batch was not always empty{why}",)  # type: ignore[assignment]
        narrowed = None if zeros is None else corrected(costs[:, None], zeros[:, None], len(costs))
        result = estimate(
            scenario, costs, tallies, delays, None if narrowed is None else narrowed[:, 0]
        )
        if self._long_run:
            result = self._long_run.with_costs_of(result, length)
            return dataclasses.replace(
                result, warnings=tuple(dict.fromkeys(result.warnings + self._notes))
            )
        return dataclasses.replace(result, warnings=warnings + self._notes, slots=length)

    def _run(
        self, plan: Episodes
    ) -> tuple[Tallies, NDArray[Any], NDArray[np.bool_], NDArray[Any] | None]:
        """Tallies, delays by section, the classes left with users, and the control variates."""
        scenario, request = self._scenario, self._request
        bytes_each = 200 * scenario.places + 20_000 * len(scenario.classes)
        rounds = -(-plan.count * bytes_each // _BYTES_PER_ROUND)
        sets = -(-max(2, -(-plan.count // rounds)) // request.multiple)
        count = rounds * sets * request.multiple
        driver = Driver(self._actor, count // rounds, request, request.discount, self._variates)
        driver.world.stations["episodes"] = self._episodes_used
        self._episodes_used += count
        parts, unfinished, sums = [], [], []
        sections = min(SECTIONS, count // rounds)
        delays = np.zeros((sections, driver.world.delays.shape[2]), np.int64)
        total = count // driver.copies * plan.horizon
        with counting("episodes", total, request.progress) as report, driver.in_force():
            for turn in range(count // driver.copies):
                driver.restart()
                driver.run(plan.horizon, report)
                parts.append(driver.tallies())
                unfinished.append(driver.world.queues["users"] > 0)
                sums += [driver.ledger.take()] if driver.ledger else []
                if driver.copies >= sections:
                    delays += pool(driver.take_delays(), sections)
                else:
                    delays[turn % sections] += driver.take_delays().sum(axis=0)
        tallies, zeros, self._notes = Tallies.joined(parts), None, driver.notes
        if self._variates and driver.ledger and not driver.notes:
            paid = (
                tallies.total_costs(scenario) if request.discount == 1 else tallies.discounted_cost
            )
            start = driver.ledger.starting_terms(scenario.per_group("initial"))
            zeros = self._variates.of_episodes(np.concatenate(sums), paid.sum(axis=1), start)
        return tallies, delays, np.concatenate(unfinished), zeros
