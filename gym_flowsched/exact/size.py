"""How large a scenario's exact model is, worked out before any of it is built."""

import math
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gym_flowsched.errors import FlowSchedError, option
from gym_flowsched.scenario import Scenario, ScenarioLike, UserClass, load_scenario

MAX_STATES = 12_000_000
"""The default limit. It also allows 650 bytes of memory a state, so 7.8 GB."""

_BYTES_ALLOWED_A_STATE = 650
_BYTES_ALWAYS_ALLOWED = 200_000_000


class Size(NamedTuple):
    """Upper limits: the model leaves out some states that the start cannot lead to."""

    states: int
    actions: int
    memory: int
    """Peak bytes, roughly."""


def most_users(user_class: UserClass) -> int:
    return user_class.capacity if user_class.arrival_rate else sum(user_class.initial)


def shared_start(user_class: UserClass) -> NDArray[np.float64]:
    """The distribution of a shared channel's first condition."""
    users = sum(user_class.initial)
    return np.array(user_class.initial) / users if users else user_class.steady_state


def visited_conditions(user_class: UserClass, shared: bool) -> NDArray[np.intp]:
    """The conditions that a channel of this class can ever be in."""
    entries = shared_start(user_class) if shared else np.add(user_class.arrival, user_class.initial)
    moves, visited = np.array(user_class.transition) > 0, entries > 0
    visited[0] |= not visited.any()
    for _ in range(user_class.conditions):
        visited |= visited @ moves
    return np.flatnonzero(visited)


def estimate_size(scenario: Scenario) -> Size:
    states, actions, groups, entries = 1, 1, 0, 0
    for user_class in scenario.classes:
        users = most_users(user_class)
        conditions = len(visited_conditions(user_class, scenario.shared_channels))
        served = min(users, 1 if scenario.one_per_class else scenario.servers)
        if scenario.shared_channels:
            own, neighbours = (users + 1) * conditions, conditions
            actions *= 1 + served * conditions
        else:
            own = math.comb(users + conditions, conditions)
            is_static = (np.diag(user_class.transition) == 1).all()
            neighbours = 1 if is_static else math.comb(users + conditions - 1, conditions - 1)
            actions *= math.comb(served + conditions, conditions)
        if scenario.arrivals == "poisson":
            burst = min(users, math.ceil(2 * user_class.arrival_rate) + 20)
            spread = 1 if scenario.shared_channels else conditions
            neighbours = min(own, max(neighbours * burst, math.comb(burst + spread, spread)))
        states, groups, entries = states * own, groups + conditions, entries + own * neighbours
    actions = min(actions, math.comb(min(scenario.servers, scenario.places) + groups, groups))
    return Size(states, actions, states * (450 + 6 * actions) + 40 * entries)


def refusal(scenario: ScenarioLike, max_states: int = MAX_STATES) -> str | None:
    """Why the exact method does not apply, as a sentence; None if it does. Answers at once.

    Args:
        scenario: A built-in name, a file, a dict or a `Scenario`.
        max_states: The most states to allow.
    """
    scenario = load_scenario(scenario)
    if scenario.beyond_counts:
        return f"The exact method does not apply to this scenario, as {scenario.beyond_counts}."
    size = estimate_size(scenario)
    needs = f"The scenario has {_count(size.states)} states"
    memory = f"about {Decimal(size.memory) / 10**9:.2g} GB"
    limit = option("max_states")
    if size.states > max_states:
        return f"{needs} ({memory}), past the limit of {max_states:,} that {limit} sets."
    if size.memory > max(max_states * _BYTES_ALLOWED_A_STATE, _BYTES_ALWAYS_ALLOWED):
        enough = _count(size.memory // _BYTES_ALLOWED_A_STATE + 1)
        return (
            f"{needs}, but with its servers and conditions they need {memory}, which takes "
            f"{limit} {enough} or more."
        )
    return None


def check_solvable(scenario: Scenario, max_states: int) -> None:
    if reason := refusal(scenario, max_states):
        raise FlowSchedError(f"{reason} Use compare with {option('method', 'simulate')}.")


def _count(number: int) -> str:
    return f"{number:,}" if number < 10**15 else f"{Decimal(number):.1e}"
