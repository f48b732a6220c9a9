"""The per-flow rules (proportional fair, Gittins, belief indices and others), and tie-breaks.

To add a rule, write a function under `@_rule` that sets a user's `keys`. Users are ranked by
`index`, then by `asked`, the tie-break that the name asks for, and then by `usual`. They start as
those of the rule's `like`, and `left_tied` says whether a random tie-break applies to the user.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from gym_flowsched._util.compiling import inlined
from gym_flowsched.baselines.dispatch import by_position
from gym_flowsched.baselines.inferred_indices import (
    Estimator,
    belief_index,
    estimate_indices,
    nearest_index,
)
from gym_flowsched.indices.whittle import LIMIT_GAP, UNBOUNDED

# Observations are float32, so an amount that is a whole number of slots may read just off it.
_ROUNDING = 1 + 2.0**-22


class Given(NamedTuple):
    """What a rule may read about a user. The records are those of `flow_tables.py`."""

    feature: Any
    """The user's row of the observation, from the first column of the rule's feature."""
    condition: int
    own_completion: float
    work: float
    """The mean sizes that a slot of service delivers to it now."""
    rate: float
    """The same in bit/s, if every class gives those."""
    group: Any
    user_class: Any
    is_first: bool
    """Of its class, in this slot."""
    class_draw: float
    """A uniform number that the class's users share in this slot."""
    completion: Any
    """By condition of its class."""
    discount: float
    margins: Any
    knots: Any
    beliefs: Any
    estimator: Estimator


SetKeys = Callable[[Given, Any], None]


class Definition(NamedTuple):
    set_keys: SetKeys
    feature: str | None
    like: str
    """The rule of groups that gives the keys to start from."""
    table: str | None
    """The one of `Given.margins`, `knots` and `beliefs` that must be worked out for it."""


FLOW_RULES: dict[str, Definition] = {}
TIE_BREAKS: dict[str, Definition] = {}


def _rule(
    name: str,
    feature: str | None,
    like: str = "cmu",
    table: str | None = None,
    among: dict[str, Definition] = FLOW_RULES,
) -> Callable[[SetKeys], SetKeys]:
    def define(set_keys: SetKeys) -> SetKeys:
        among[name] = Definition(inlined(set_keys), feature, like, table)
        return set_keys

    return define


@_rule("pf", "throughput")
def _proportional_fair(user: Given, keys: Any) -> None:
    keys.index = _rate_over_feature(user)


@_rule("maxweight", "age")
def _maxweight(user: Given, keys: Any) -> None:
    keys.index, keys.asked = user.feature[0] * user.rate, user.feature[0]


@_rule("m-lwdf", "age")
def _modified_largest_weighted_delay_first(user: Given, keys: Any) -> None:
    mean_rate = user.user_class.mean_rate
    keys.index = user.feature[0] * user.rate / mean_rate if mean_rate else 0.0
    keys.asked = user.feature[0]


@_rule("max-rate", None)
def _max_rate(user: Given, keys: Any) -> None:
    keys.index = user.user_class.cost * user.own_completion


@_rule("best-or-finish", "remaining")
def _best_or_finish(user: Given, keys: Any) -> None:
    keys.left_tied = keys.left_tied or user.feature[0] <= user.work * _ROUNDING
    keys.index = 1.0 if keys.left_tied else 0.0


@_rule("shortest-remaining", "remaining")
def _shortest_remaining(user: Given, keys: Any) -> None:
    keys.index = _rate_over_feature(user)


@_rule("gittins", "attained", table="knots")
def _gittins(user: Given, keys: Any) -> None:
    keys.index = _gittins_index(user)


# These two do not look at channels, even for ties.
@_rule("fcfs", "age", like="random")
@_rule("round-robin", "idle", like="random")
def _longest_wait(user: Given, keys: Any) -> None:
    keys.index = user.feature[0]


@_rule("pi-star-belief", "belief", table="margins")
def _pi_star_belief(user: Given, keys: Any) -> None:
    belief, first = user.feature[: len(user.completion)], user.user_class.first_group
    keys.index = user.user_class.cost * belief_index(user.margins, first, belief)
    keys.usual = _expected_saving(user)
    if keys.index > UNBOUNDED * keys.usual:
        keys.index, keys.usual = math.inf, keys.index * LIMIT_GAP


@_rule("whittle-belief", "belief", table="beliefs")
def _whittle_belief(user: Given, keys: Any) -> None:
    table = user.beliefs[user.user_class.first_belief : user.user_class.end_belief]
    keys.index = user.user_class.cost * nearest_index(table, user.feature[: len(user.completion)])
    keys.usual = _expected_saving(user)


@_rule("cmu-belief", "belief")
def _cmu_belief(user: Given, keys: Any) -> None:
    keys.index = keys.usual = _expected_saving(user)


@_rule("pi-star-window", "history")
def _pi_star_window(user: Given, keys: Any) -> None:
    estimate = _estimate(user, pi_star=True, sb=False)
    keys.index = user.user_class.cost * estimate if user.user_class.cost else 0.0


@_rule("pi-ss-window", "history")
def _pi_ss_window(user: Given, keys: Any) -> None:
    estimate = _estimate(user, pi_star=False, sb=False)
    keys.index = user.user_class.cost * estimate if user.user_class.cost else 0.0


@_rule("sb-window", "history")
def _sb_window(user: Given, keys: Any) -> None:
    keys.index = _estimate(user, pi_star=False, sb=True)


@_rule("random-user", None, among=TIE_BREAKS)
def _to_a_random_user(user: Given, keys: Any) -> None:
    if keys.left_tied:
        keys.asked, keys.usual = math.inf, 0.0


@_rule("random-class", None, among=TIE_BREAKS)
def _to_a_random_class(user: Given, keys: Any) -> None:
    if keys.left_tied:
        keys.asked, keys.usual = math.inf, user.class_draw


@_rule("shortest-remaining", "remaining", among=TIE_BREAKS)
def _to_the_shortest(user: Given, keys: Any) -> None:
    keys.asked = _rate_over_feature(user)


@_rule("oldest", "age", among=TIE_BREAKS)
def _to_the_oldest(user: Given, keys: Any) -> None:
    keys.asked = user.feature[0]


@_rule("gittins", "attained", table="knots", among=TIE_BREAKS)
def _to_the_highest_gittins(user: Given, keys: Any) -> None:
    keys.asked = _gittins_index(user)


@inlined
def _rate_over_feature(user: Given) -> float:
    return user.work / user.feature[0] if user.work else 0.0


@inlined
def _gittins_index(user: Given) -> float:
    """c × the index at the group's last knot that is not past the service attained."""
    low, high = user.group.first_knot, user.group.last_knot
    while low < high:
        middle = (low + high + 1) // 2
        if user.knots[0, middle] <= user.feature[0] * _ROUNDING:
            low = middle
        else:
            high = middle - 1
    return user.user_class.cost * user.knots[1, low]


@inlined
def _expected_saving(user: Given) -> float:
    saving = 0.0
    for condition, completion in enumerate(user.completion):
        saving += user.user_class.cost * user.feature[condition] * completion
    return saving


@inlined
def _estimate(user: Given, pi_star: bool, sb: bool) -> float:
    if user.is_first:
        estimate_indices(user.estimator, user.feature, user.completion, user.discount, pi_star, sb)
    return user.estimator.estimates[user.condition]


apply_rule = by_position([each.set_keys for each in FLOW_RULES.values()])
apply_tie_break = by_position([each.set_keys for each in TIE_BREAKS.values()])
