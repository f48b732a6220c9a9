"""`compare`: policies beside each other and the optimum, exactly or else by simulation."""

import contextlib
import math
from functools import partial
from typing import Any

from gym_flowsched import exact
from gym_flowsched._util.progress import progress_bar
from gym_flowsched.baselines import applicable_rules
from gym_flowsched.baselines.rule import Rule
from gym_flowsched.comparing.aliases import Policies
from gym_flowsched.comparing.exact_costs import exact_evaluation
from gym_flowsched.comparing.limits import best_mixture, meets_all
from gym_flowsched.comparing.policy_lookup import bind_policies
from gym_flowsched.comparing.records import PolicyResult, Reference, gap_between
from gym_flowsched.comparing.reference import best_reference, exact_reference
from gym_flowsched.comparing.result import Comparison
from gym_flowsched.comparing.scenario_or_env import Setting, load_setting
from gym_flowsched.comparing.trades import trade_notes
from gym_flowsched.envs import Views
from gym_flowsched.envs.aliases import ScenarioOrEnv
from gym_flowsched.errors import check_choice, option
from gym_flowsched.estimating import Request, estimate_policies
from gym_flowsched.policies import OWN_START, Actor, NoExactCostError
from gym_flowsched.scenario import Scenario

METHODS = ("auto", "exact", "simulate")
QUICK_STATES = 300_000
"""Unless told to be exact, `compare` solves no more states than this."""


def compare(
    scenario: ScenarioOrEnv,
    policies: Policies | None = None,
    *,
    method: str = "auto",
    discount: float = 1.0,
    slots: int | None = None,
    seed: int = 0,
    max_states: int | None = None,
    views: Views | None = None,
    progress: bool = False,
    precision: float | None = None,
    control_variates: bool = True,
    deterministic: bool = True,
    warmup: int | None = None,
    reference: bool = True,
) -> Comparison:
    """Each policy's cost, its gap to the optimum, and its delay, blocking and throughput.

    Under a scenario's limits, the optimum is the best policy that meets them. A policy that breaks
    one gets no gap, and the result's `mixture` is the best that the rules can do in turns.

    Args:
        scenario: A scenario, an environment's id, or your own environment with any wrappers:
            Gymnasium's single or vector, or Stable-Baselines3's `VecEnv`. Your policies then act
            through its wrappers, and named rules beneath them. It is left as it was found.
        policies: One, a list, or a dict by label; by default every rule that applies. A policy is
            a model or other object with `predict`, a function, a `torch.nn.Module`, or a name: of
            a rule, `"pretrained"`, a folder that `train` wrote, weights that `pretrain` wrote, a
            Stable-Baselines3 zip, a run of RL Zoo, or `module:attribute`.
        method: `"auto"` is exact where the scenario and all the policies allow it, and otherwise
            simulates and says why. `"exact"` and `"simulate"` insist.
        discount: β from 0 to 1. With 1, the cost is the mean per slot, or a batch's total.
        slots: The slots to simulate for each policy. With `precision`, the most to simulate.
        seed: Fixes every random number of a simulation.
        max_states: The most states to solve; by default 300,000, or 12 million for `"exact"`.
        views: The observation and action of policies that do not state their own.
        progress: Show progress bars, if at a terminal.
        precision: Simulate until each interval is within this share of its cost: 0.01 is ±1%.
        control_variates: False gives the plain mean, which does not lean on the model's equations.
        deterministic: False judges the models' stochastic policies.
        warmup: The slots left out at the start of each run; by default, enough for the queues.
        reference: False skips the optimum or the lower bound, and so gives no gaps.

    Example:
        ```python
        env = VecNormalize(FlowSchedVecEnv(16, "switching"))
        model = PPO("MlpPolicy", env).learn(100_000)
        result = compare(env, {"mine": model, "rule": "pi-star"})
        print(result, result["mine"].gap)
        ```
    """
    check_choice("method", method, METHODS)
    request = Request(
        slots, precision, seed, discount, None, warmup, control_variates, None, progress
    )
    setting = load_setting(scenario, views)
    scenario = setting.scenario
    named = bind_policies(setting, policies, discount, views, deterministic)
    limit = max_states or (exact.MAX_STATES if method == "exact" else QUICK_STATES)
    overload = [_overload_note(scenario)] if scenario.overloaded else []
    notes: list[str] = []

    def all_notes(best: Reference | None, results: tuple[PolicyResult, ...]) -> tuple[str, ...]:
        own = [f"For {name}, {note}" for name, actor in named.items() for note in actor.notes]
        return (
            *overload,
            *scenario.notes,
            *own,
            *notes,
            *_verdicts(scenario, named, best, results),
        )

    obstacle = exact.refusal(scenario, max_states=limit)
    if obstacle is None and method == "auto" and scenario.has_deadlines:
        obstacle = "Only a simulation tells which flows are late."
    if method != "simulate" and obstacle is None:
        try:
            options = {"discount": discount, "max_states": limit, "progress": progress}
            best, results = _compare_exactly(scenario, named, reference, options, notes)
            mixture = None
            if reference and scenario.limits:
                rules = _all_rules(scenario, _rules_among(named, results), options)
                mixture = best_mixture(scenario, rules, best, discount, notes)
            figures = scenario, "exact", discount, best, results, all_notes(best, results)
            return Comparison(*figures, mixture=mixture)
        except NoExactCostError as error:
            obstacle = str(error)
    if method == "exact":
        raise NoExactCostError(f"{obstacle} Use {option('method', 'simulate')}.")
    if method == "auto":
        notes.append(f"Simulated, not exact: {obstacle}")

    if any(each.size.shape and each.size.shape <= 2 for each in scenario.classes):
        notes.append(
            "These Pareto sizes have infinite variance, so a run misses rare huge jobs. Its costs "
            "tend to be low and its intervals too narrow; simulate many more slots to publish one."
        )

    best = best_reference(scenario, discount, limit, progress, notes) if reference else None
    results = _compare_by_simulation(scenario, named, best, request, notes)
    mixture = None
    if reference and scenario.limits:
        mixture = best_mixture(scenario, _rules_among(named, results), best, discount, notes)
    length = max(each.estimate.slots for each in results if each.estimate)
    if slots and precision is None and length <= 2 * slots:
        length = slots
    figures = scenario, "simulate", discount, best, results, all_notes(best, results)
    return Comparison(*figures, seed, length, mixture)


def _rules_among(
    named: dict[str, Actor], results: tuple[PolicyResult, ...]
) -> dict[str, PolicyResult]:
    """By the rule's own name. Those that were solved or learned are no baselines."""
    pairs = ((named[each.name].policy, each) for each in results)
    rules = {policy.name: each for policy, each in pairs if isinstance(policy, Rule)}
    return {name: each for name, each in rules.items() if name not in ("optimal", "generalist")}


def _all_rules(
    scenario: Scenario, known: dict[str, PolicyResult], options: dict[str, Any]
) -> dict[str, PolicyResult]:
    """Exact costs come quickly, so the baseline does not depend on which rules were asked for."""
    rules = dict(known)
    for name in applicable_rules(scenario.without_limits()):
        with contextlib.suppress(NoExactCostError):
            if name not in rules:
                named = bind_policies(Setting(scenario, None), name)
                (rules[name],) = _compare_exactly(scenario, named, False, options, [])[1]
    return rules


def _verdicts(
    scenario: Scenario,
    named: dict[str, Actor],
    reference: Reference | None,
    results: tuple[PolicyResult, ...],
) -> list[str]:
    """Who breaks a limit; or without limits, who pays for a gain."""
    if broken := [each.name for each in results if each.meets_limits is False]:
        return [f"A policy that breaks a limit gets no gap: {', '.join(broken)}."]
    pi_star = _rules_among(named, results).get("pi-star")
    if scenario.limits or pi_star is None:
        return []
    return trade_notes(scenario, pi_star, results, reference)


def _overload_note(scenario: Scenario) -> str:
    return (
        f"Overloaded (load {scenario.load:.3g}): only blocking keeps the queues finite, so a low "
        "cost can come from leaving a class full. Read blocking and throughput too."
    )


def _compare_exactly(
    scenario: Scenario,
    named: dict[str, Actor],
    with_reference: bool,
    options: dict[str, Any],
    notes: list[str],
) -> tuple[Reference | None, tuple[PolicyResult, ...]]:
    evaluations, reference = {}, None
    with progress_bar("evaluating", len(named) + with_reference, options["progress"]) as report:
        for done, (name, policy) in enumerate(named.items()):
            report(done, name)
            try:
                evaluations[name] = exact_evaluation(scenario, policy, **options)
            except NoExactCostError as error:
                raise NoExactCostError(f"{name} has no exact cost, as {error}.") from None
        if with_reference:
            report(len(named), "optimum")
            reference = exact_reference(scenario, options, notes)
    if any(math.isinf(each.cost) for each in evaluations.values()):
        notes.append("A cost of inf means that the batch may never empty under that policy.")
    first = next(iter(evaluations.values()))
    verdicts = {name: meets_all(scenario, each.performance) for name, each in evaluations.items()}
    results = tuple(
        PolicyResult(
            name,
            each.performance,
            # A cost below the optimum is rounding, within the certified intervals.
            gap=gap_between(max(each.cost, reference.cost), reference.cost)
            if reference and verdicts[name] is not False
            else None,
            difference=each.cost - first.cost,
            meets_limits=verdicts[name],
        ).with_values(partial(getattr, each, "value_function"))
        for name, each in evaluations.items()
    )
    return reference, results


def _compare_by_simulation(
    scenario: Scenario,
    named: dict[str, Actor],
    reference: Reference | None,
    request: Request,
    notes: list[str],
) -> tuple[PolicyResult, ...]:
    estimates = dict(zip(named, estimate_policies(list(named.values()), request), strict=True))
    verdicts = {
        name: meets_all(scenario, each.performance, each) for name, each in estimates.items()
    }
    for name, estimate in estimates.items():
        if (copies := named[name].most_copies) and f"{name} has no exact" not in "".join(notes):
            runs = "one run" if copies == 1 else f"{copies} runs"
            notes.append(f"{name} played {runs} at a time, as {named[name].findings.obstacle}.")
        if copies and named[name].findings.first_only:
            notes.append(f"For {name}, only the first copy counts, as it has a memory.")
        notes += [f"For {name}, {warning}" for warning in estimate.warnings]
        if OWN_START in estimate.warnings or not verdicts[name]:
            continue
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
            gap_between(each.cost, reference.cost)
            if reference and OWN_START not in each.warnings and verdicts[name] is not False
            else None,
            *each.minus(first),
            estimate=each,
            meets_limits=verdicts[name],
        )
        for name, each in estimates.items()
    )
