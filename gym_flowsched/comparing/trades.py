"""Who pays for a gain: notes on the policies that beat PI* by making a class wait much longer."""

from collections.abc import Iterator, Sequence

from gym_flowsched.comparing.records import PolicyResult, Reference
from gym_flowsched.metrics import Performance
from gym_flowsched.scenario import Scenario

_LEAST_GAIN = 0.01
_MUCH_LONGER = 1.2


def trade_notes(
    scenario: Scenario,
    pi_star: PolicyResult,
    policies: Sequence[PolicyResult],
    reference: Reference | None,
) -> list[str]:
    rows = [(each.name, each.performance, _half_widths(each)) for each in policies]
    if reference and reference.performance:
        rows.insert(0, ("the optimum", reference.performance, None))
    trades = [text for row in rows for text in _trade(scenario, pi_star, *row)]
    if not trades:
        return []
    return [
        f"Who pays for the gain over PI*: {'; '.join(trades)}. A class's max_delay limits that."
    ]


def _trade(
    scenario: Scenario,
    pi_star: PolicyResult,
    name: str,
    own: Performance,
    widths: Performance | None,
) -> Iterator[str]:
    """Only what holds at the unfavourable ends of the intervals."""
    base, base_widths = pi_star.performance, _half_widths(pi_star)
    noise = pi_star.half_width + (widths.total.cost if widths else 0)
    if not own.total.cost + noise < (1 - _LEAST_GAIN) * pi_star.cost < float("inf"):
        return
    losers = []
    for position, user_class in enumerate(scenario.classes):
        delay, before = own.by_class[position].delay, base.by_class[position].delay
        noise = sum(each.by_class[position].delay for each in (widths, base_widths) if each)
        if delay == float("inf") > before:
            losers.append(f"{user_class.name!r} is never served")
        elif delay - noise > _MUCH_LONGER * before:
            losers.append(f"{user_class.name!r} waits {delay / before - 1:.0%} longer")
    if losers:
        saving = 1 - own.total.cost / pi_star.cost
        yield f"{name} saves {saving:.1%}, but class {' and class '.join(losers)}"


def _half_widths(policy: PolicyResult) -> Performance | None:
    return policy.estimate.half_widths if policy.estimate else None
