"""Comparing policies with each other and with the optimum: exactly, or else by simulation."""

import dataclasses
import math
from collections.abc import Iterable, Mapping
from typing import Any

from gym_flowsched import exact
from gym_flowsched._util.progress import progress_bar
from gym_flowsched.comparing.policies import (
    NoExactCostError,
    exact_evaluation,
    resolve_policies,
)
from gym_flowsched.comparing.result import Comparison, PolicyResult, Reference
from gym_flowsched.envs import Views, simulate
from gym_flowsched.errors import FlowSchedError, check_choice, check_discount
from gym_flowsched.scenario import Scenario, ScenarioLike, load_scenario
from gym_flowsched.simulation import mean_interval

METHODS = ("auto", "exact", "simulate")
QUICK_STATES = 300_000
"""Unless told to be exact, `compare` solves no more states than this."""


def compare(
    scenario: ScenarioLike,
    policies: Iterable[Any] | Mapping[str, Any] | None = None,
    *,
    method: str = "auto",
    discount: float = 1.0,
    slots: int | None = None,
    seed: int = 0,
    max_states: int | None = None,
    views: Views | None = None,
    progress: bool = False,
) -> Comparison:
    """Each policy's cost, gap, delay, blocking and throughput.

    `policies` holds names (of rules, agent folders or module:attribute), objects with `predict`
    and functions, in a list or in a dict by label. The default is every rule that applies. `views`
    are those of bare functions and of module:attribute policies.

    "auto" is exact where the scenario and all the policies allow it, and otherwise simulates
    `slots` slots, the same ones for every policy; `notes` then says why.
    """
    scenario = load_scenario(scenario)
    check_choice("method", method, METHODS)
    check_discount(discount)
    named = resolve_policies(scenario, policies, discount, views)
    limit = max_states or (exact.MAX_STATES if method == "exact" else QUICK_STATES)
    notes = [_overload_note(scenario)] if scenario.overloaded else []

    obstacle = exact.refusal(scenario, max_states=limit)
    if method != "simulate" and obstacle is None:
        try:
            reference, results = _compare_exactly(scenario, named, discount, limit, progress, notes)
            return Comparison(scenario, "exact", discount, reference, results, tuple(notes))
        except NoExactCostError as error:
            obstacle = str(error)
    if method == "exact":
        raise NoExactCostError(f"{obstacle} Use --method simulate.")
    if method == "auto":
        notes.append(f"Simulated, not exact: {obstacle}")

    if any(each.size.shape and each.size.shape <= 2 for each in scenario.classes):
        notes.append(
            "These Pareto sizes have infinite variance, so a run misses rare huge jobs. Its costs "
            "tend to be low and its intervals too narrow; simulate many more slots to publish one."
        )

    best = best_reference(scenario, discount, limit, progress, notes)
    options: dict[str, Any] = {"slots": slots, "seed": seed, "discount": discount}
    results = _compare_by_simulation(scenario, named, best, options, progress, notes)
    return Comparison(scenario, "simulate", discount, best, results, tuple(notes), seed, slots)


def _overload_note(scenario: Scenario) -> str:
    return (
        f"Overloaded (load {scenario.load:.3g}): only blocking keeps the queues finite, so a low "
        "cost can come from leaving a class full. Read blocking and throughput too."
    )


def _compare_exactly(
    scenario: Scenario,
    named: dict[str, Any],
    discount: float,
    max_states: int,
    progress: bool,
    notes: list[str],
) -> tuple[Reference, tuple[PolicyResult, ...]]:
    options: dict[str, Any] = {"discount": discount, "max_states": max_states, "progress": progress}
    evaluations = {}
    with progress_bar("evaluating", len(named) + 1, progress) as report:
        for done, (name, policy) in enumerate(named.items()):
            report(done, name)
            try:
                evaluations[name] = exact_evaluation(scenario, policy, **options)
            except NoExactCostError as error:
                raise NoExactCostError(f"{name} has no exact cost, as {error}.") from None
        report(len(named), "optimum")
        solution = exact.solve(scenario, **options)
        reference = _solved_reference(solution, notes)
        if solution.converged:
            optimal = exact.evaluate(scenario, solution.decide, **options)
            reference = dataclasses.replace(reference, performance=optimal.performance)
    if any(math.isinf(each.cost) for each in evaluations.values()):
        notes.append("A cost of inf means that the batch may never empty under that policy.")
    first = next(iter(evaluations.values()))
    results = tuple(
        PolicyResult(
            name,
            each.performance,
            # A cost below the optimum is rounding, within the certified intervals.
            gap=_gap(max(each.cost, reference.cost), reference.cost),
            difference=each.cost - first.cost,
        )
        for name, each in evaluations.items()
    )
    return reference, results


def _solved_reference(solution: exact.Solution, notes: list[str]) -> Reference:
    if solution.converged:
        return Reference("optimum", solution.cost)
    notes.append(
        "The solver did not reach its tolerance. The optimum lies from "
        f"{solution.lower:.8g} to {solution.upper:.8g}, and the bound is the lower end."
    )
    return Reference("bound", solution.lower)


def best_reference(
    scenario: Scenario, discount: float, max_states: int, progress: bool, notes: list[str]
) -> Reference | None:
    """The optimum, or else the best lower bound to be had. Adds to `notes` what it is."""
    observed = scenario.replace(sensing="present")
    if exact.refusal(observed, max_states=max_states) is None:
        solution = exact.solve(
            observed, discount=discount, max_states=max_states, progress=progress
        )
        if scenario.sensing.hides_channels:
            notes.append("The bound is the optimum of a scheduler that sees every channel.")
            return Reference("bound", solution.lower)
        return _solved_reference(solution, notes)
    try:
        bound = exact.lower_bound(scenario, discount=discount)
    except FlowSchedError as error:
        notes.append(f"No gaps: {error}")
        return None
    notes.append(
        "The bound is the Lagrangian relaxation's. It may lie far below the optimum, so a true gap "
        "can be much smaller."
    )
    return Reference("bound", bound.cost)


def _compare_by_simulation(
    scenario: Scenario,
    named: dict[str, Any],
    reference: Reference | None,
    options: dict[str, Any],
    progress: bool,
    notes: list[str],
) -> tuple[PolicyResult, ...]:
    estimates = {}
    with progress_bar("simulating", len(named), progress) as report:
        for done, (name, policy) in enumerate(named.items()):
            report(done, name)
            estimate = estimates[name] = simulate(scenario, policy, progress=progress, **options)
            notes += [f"For {name}, {warning}" for warning in estimate.warnings]
            if reference and estimate.cost + 2 * estimate.half_width < reference.cost * (1 - 1e-5):
                notes.append(
                    f"For {name}, the cost is below the {reference.kind}, which no policy can be. "
                    "The run has not settled or has missed rare events; simulate more slots."
                )
    first = next(iter(estimates.values()))
    return tuple(
        PolicyResult(
            name,
            each.performance,
            _gap(each.cost, reference.cost) if reference else None,
            *mean_interval(each.costs - first.costs),
            estimate=each,
        )
        for name, each in estimates.items()
    )


def _gap(cost: float, reference: float) -> float:
    if cost == reference:
        return 0.0 if math.isfinite(cost) else math.nan
    if reference > 0:
        return cost / reference - 1
    return math.inf * cost
