"""Policies under a scenario's limits: who meets them, and the best mixture of the rules."""

from collections.abc import Sequence

import numpy as np

from gym_flowsched.comparing.records import Mixture, PolicyResult, Reference, gap_between
from gym_flowsched.exact.constrained import SLACK
from gym_flowsched.exact.mixtures import cheapest_mix, usage
from gym_flowsched.metrics import Performance
from gym_flowsched.scenario import Limit, Scenario
from gym_flowsched.simulation import Estimate

# With no event in n trials, 95% intervals reach up to 3 / n.
_RULE_OF_THREE = 3


def limited_figure(limit: Limit, performance: Performance) -> float | None:
    """The delay or the share that the limit is on; None if it was not measured."""
    return getattr(performance.by_class[limit.user_class], limit.kind)


def meets(limit: Limit, performance: Performance, estimate: Estimate | None) -> bool | None:
    """None if the figure is unknown, or its interval lies on both sides of the limit."""
    figure = limited_figure(limit, performance)
    if figure is None or np.isnan(figure):
        return None
    if estimate is None:
        return figure <= limit.value * (1 + 10 * SLACK)
    half_width = limited_figure(limit, estimate.half_widths) or 0.0
    if limit.kind != "delay":
        half_width = max(half_width, _RULE_OF_THREE / (limit.arrival_rate * estimate.slots))
    if figure + half_width <= limit.value or (limit.kind != "delay" and limit.value == 1):
        return True
    return False if figure - half_width > limit.value else None


def meets_all(
    scenario: Scenario, performance: Performance, estimate: Estimate | None = None
) -> bool | None:
    verdicts = [meets(limit, performance, estimate) for limit in scenario.limits]
    return False if False in verdicts else None if None in verdicts else True


def best_mixture(
    scenario: Scenario,
    rules: dict[str, PolicyResult],
    reference: Reference | None,
    discount: float,
    notes: list[str],
) -> Mixture | None:
    """Adds to `notes` what it is, or why there is none."""
    has_late = any(limit.kind == "late" for limit in scenario.limits)
    if discount < 1 or (has_late and not any(each.estimate for each in rules.values())):
        return None
    if len(rules) < 2:
        notes.append("For the best mixture of the rules, name them too, or give no policies.")
        return None
    mixture = _cheapest(scenario, list(rules.values()), reference)
    if mixture is None:
        notes.append(f"No mixture of the {len(rules)} rules meets the limits.")
    else:
        turns = " and ".join(f"{name} for {share:.1%}" for name, share in mixture.shares.items())
        notes.append(f"The best mixture of the {len(rules)} rules plays {turns} of the time.")
    return mixture


def _cheapest(
    scenario: Scenario, rules: Sequence[PolicyResult], reference: Reference | None
) -> Mixture | None:
    """None if no mixture of these rules meets the limits."""
    costs = [rule.cost for rule in rules]
    usages = [usage(scenario, scenario.limits, rule.performance) for rule in rules]
    if (mix := cheapest_mix(costs, usages, 1 + SLACK)) is None:
        return None
    used = [(rule, share) for rule, share in zip(rules, mix.shares, strict=True) if share > 1e-6]
    half_width = 0.0
    if rules[0].estimate:
        # The shares come from the measured usages, so their error counts too, at its price.
        errors = [
            [limited_figure(limit, rule.estimate.half_widths) or 0.0 for limit in scenario.limits]
            for rule in rules
            if rule.estimate
        ]
        relative = mix.shares @ np.nan_to_num(errors) / [limit.value for limit in scenario.limits]
        half_width = float(mix.shares @ [rule.half_width for rule in rules] + mix.prices @ relative)
    gap = gap_between(mix.value, reference.cost) if reference else None
    shares = {rule.name: float(share) for rule, share in used}
    return Mixture(shares, float(mix.value), half_width, gap)
