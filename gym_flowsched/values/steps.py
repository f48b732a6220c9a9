"""The regret and the advantage reward of the slot that each copy has just played.

The advantage reward is potential-based shaping by PI*'s relative values, in expectation.

Source: Ng, Harada and Russell (1999) for potential-based shaping.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gym_flowsched import exact
from gym_flowsched._util.compiling import entry_point, kernel
from gym_flowsched.errors import FlowSchedError
from gym_flowsched.indices.groups import group_keys
from gym_flowsched.indices.ranking import as_scores, ranks_of
from gym_flowsched.scenario import Scenario
from gym_flowsched.simulation import Simulator
from gym_flowsched.values.bases.polynomial import (
    COST,
    FIRST_DRIFT,
    Terms,
    add_drifts,
    build_terms,
    terms_obstacle,
    workspace,
)
from gym_flowsched.values.fitting import FittedValues, fit_values
from gym_flowsched.values.tables import ValueTables, build_tables, latest_excesses, optimal_values


class StepValues:
    """Judges a simulator that samples every slot. A pickle of it leaves the values out."""

    def __init__(self, simulator: Simulator, regret: bool, advantage: bool) -> None:
        self._arguments = simulator, regret, advantage
        scenario, world = simulator.scenario, simulator.world
        self._solved: exact.ValueFunction | None = None
        judge: Callable[..., None] = latest_excesses
        if _is_solvable(scenario, regret):
            tables, error, self._solved = _exact_values(scenario, regret, advantage)
            rows = np.empty((simulator.copies, len(scenario.classes)), np.uint64)
            known: tuple[Any, ...] = tables, rows, error
        else:
            fitted, judge = _fitted_values(scenario), _latest_fitted_advantages
            sums = np.empty((simulator.copies, FIRST_DRIFT + len(fitted.weights)))
            work, since = workspace(scenario, simulator.copies), np.empty(len(sums), np.int64)
            known = build_terms(scenario), *fitted, work, since, sums
        known += (world.stations, world.samples)
        compiled = entry_point(judge, *known, np.empty(0), np.empty(0), 0, 0)
        self.write = functools.partial(compiled, *known)
        """`write(regrets, advantages, first, last)` fills those copies' entries of both arrays."""

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments

    def check_start(self, counts: NDArray[np.int64]) -> None:
        """Compiled code would read past the tables for a state that was not solved."""
        if self._solved and (self._solved.model.find(counts) < 0).any():
            raise FlowSchedError(
                "the scenario's own start cannot lead to these counts, so they have no regret or "
                "advantage; set the scenario's initial users instead."
            )


def _is_solvable(scenario: Scenario, regret: bool) -> bool:
    """Whether values are exact rather than fitted. Raises if neither will do."""
    option = "regret=True" if regret else 'reward="advantage"'
    if scenario.sensing.hides_channels:
        raise FlowSchedError(
            f"{option} depends on the true channels, and would give away what sensing "
            f'{scenario.sensing.kind!r} hides; drop it, or set sensing = "present".'
        )
    if scenario.beyond_counts:
        raise FlowSchedError(
            f"{option} needs the values of states, and the counts are no state here, as "
            f"{scenario.beyond_counts}; drop it."
        )
    if exact.refusal(scenario) is None:
        return True
    if regret:
        raise FlowSchedError(
            f"{option} needs the exact optimum, but {scenario.name or 'the scenario'} is past the "
            f'solver\'s limit of {exact.MAX_STATES:,} states or its memory; reward="advantage" '
            "works without it."
        )
    if obstacle := terms_obstacle(scenario):
        raise FlowSchedError(f"{option} does not apply, as {obstacle}; drop it.")
    return False


def _pi_star(scenario: Scenario) -> NDArray[np.float64]:
    ranks = ranks_of(*group_keys("pi-star", scenario, 1.0))
    return as_scores(ranks, ranks.max() + 1).astype(float)


@functools.lru_cache(maxsize=4)
def _exact_values(
    scenario: Scenario, regret: bool, advantage: bool
) -> tuple[ValueTables, float, exact.ValueFunction]:
    functions = []
    try:
        if regret:
            option = "regret=True does not apply to the optimum"
            functions.append(optimal_values(scenario, 1.0))
        if advantage:
            option = 'reward="advantage" does not apply to PI*'
            choice = exact.GroupScores(_pi_star(scenario))
            functions.append(exact.evaluate(scenario, lambda _: [(1, choice)]).value_function)
    except FlowSchedError as error:
        raise FlowSchedError(f"{option} here, as {error}") from None
    return build_tables(functions), 2 * max(each.error for each in functions), functions[0]


@functools.lru_cache(maxsize=16)
def _fitted_values(scenario: Scenario) -> FittedValues:
    return fit_values(scenario, _pi_star(scenario))


@kernel
def _latest_fitted_advantages(
    terms: Terms,
    weights: Any,
    gain: float,
    work: Any,
    since: Any,
    sums: Any,
    stations: Any,
    samples: Any,
    regrets: Any,
    advantages: Any,
    first: int,
    last: int,
) -> None:
    for copy in range(first, last):
        since[copy] = stations[copy].slot - 1
        for column in range(sums.shape[1]):
            sums[copy, column] = 0.0
    add_drifts(terms, work, stations, samples, 0, 1.0, since, sums, first, last)
    for copy in range(first, last):
        advantage = gain - sums[copy, COST]
        for term in range(len(weights)):
            advantage -= weights[term] * sums[copy, FIRST_DRIFT + term]
        advantages[copy] = advantage
