"""The warm-up and length of a simulation. They depend only on the scenario, so runs pair up."""

import math
from dataclasses import dataclass

import numpy as np

from gym_flowsched.errors import FlowSchedError
from gym_flowsched.scenario import Scenario, UserClass
from gym_flowsched.simulation.replaying import class_stays, slowest_job_slots

DEFAULT_SLOTS = 10_000_000
DEFAULT_REPLICATIONS = 64
MAX_REPLICATIONS = 2**16
_WARMUP_SETTLING_TIMES = 5
_MAX_DEFAULT_WARMUP = 1_000_000
_FOR_EVER = 1e13
_NEGLIGIBLE_WEIGHT = 1e-9


@dataclass(frozen=True)
class LongRun:
    """Independent replications, each measured for `slots` after `warmup` slots."""

    replications: int
    warmup: int
    slots: int


@dataclass(frozen=True)
class Episodes:
    """Episodes from the initial state, each cut off at `horizon` slots."""

    count: int
    horizon: int


def plan_long_run(
    scenario: Scenario, slots: int | None, replications: int | None, warmup: int | None
) -> LongRun:
    """`slots` are measured in all. By default a replication is at least as long as its warm-up."""
    check_sizes(slots, replications, warmup)
    replications = replications or DEFAULT_REPLICATIONS
    settled = warmup_slots(scenario)
    each = max(2, math.ceil((slots or DEFAULT_SLOTS) / replications), 0 if slots else settled)
    return LongRun(replications, max(settled, each // 10) if warmup is None else warmup, each)


def warmup_slots(scenario: Scenario, settling_times: int = _WARMUP_SETTLING_TIMES) -> int:
    return math.ceil(min(settling_times * settling_slots(scenario), _MAX_DEFAULT_WARMUP))


def default_slots(scenario: Scenario) -> int:
    """A fixed length that suits the scenario, for runs that must all have the same."""
    plan = plan_long_run(scenario, None, None, None)
    return plan.slots * plan.replications


def plan_episodes(
    scenario: Scenario, discount: float, slots: int | None, replications: int | None
) -> Episodes:
    """As many episodes as are expected to take `slots` in all."""
    check_sizes(slots, replications, None)
    typical = horizon = math.inf
    if discount < 1:
        typical = horizon = math.log(_NEGLIGIBLE_WEIGHT) / math.log(discount) if discount else 1
    if scenario.is_batch:
        needs = [(sum(each.initial), _service_slots(scenario, each)) for each in scenario.classes]
        finite = [(users, each) for users, each in needs if users and each < math.inf]
        length = 1 + sum(each * (users / scenario.servers + 1) for users, each in finite)
        horizon = min(horizon, 100 * length + 100_000)
        may_stay = any(users and each == math.inf for users, each in needs)
        typical = horizon if may_stay else min(typical, length)
    count = min(max((slots or DEFAULT_SLOTS) / typical, DEFAULT_REPLICATIONS), MAX_REPLICATIONS)
    return Episodes(replications or int(count), math.ceil(horizon))


def check_sizes(slots: int | None, replications: int | None, warmup: int | None) -> None:
    if slots is not None and not 1 <= slots < math.inf:
        raise FlowSchedError(f"slots is {slots}; give 1 or more.")
    if replications is not None and not 2 <= replications <= MAX_REPLICATIONS:
        raise FlowSchedError(f"replications is {replications}; give 2 to {MAX_REPLICATIONS:,}.")
    if warmup is not None and warmup < 0:
        raise FlowSchedError(f"warmup is {warmup}; give 0 or more slots.")


def settling_slots(scenario: Scenario) -> float:
    """A generous guess at the slots that the system takes to forget how it started.

    It takes the queue as a birth-death chain with the slowest class's jobs, at the worst load
    that a policy may see between serving users at their best and serving them blindly.
    """
    active = [each for each in scenario.classes if each.arrival_rate or sum(each.initial)]
    services = [_service_slots(scenario, each) for each in active]
    slowest = max((each for each in services if each < math.inf), default=1.0)
    blind_load = sum(
        each.arrival_rate * service / scenario.servers
        for each, service in zip(active, services, strict=True)
        if each.arrival_rate
    )
    load = min(max(1.0, scenario.load), blind_load)
    capacity = max(each.capacity for each in active)
    # The spectral gap of a birth-death chain with that many places, in units of its service rate.
    gap = 1 + load - 2 * math.sqrt(load) * math.cos(math.pi / (capacity + 1)) if load < 1e9 else 1
    queue = slowest * max(1, 1 / (scenario.servers * gap))
    filling = [
        each.capacity / each.arrival_rate
        for each in active
        if each.arrival_rate and blind_load >= 1
    ]
    stranding = (_stranding_slots(scenario, each) for each in active)
    # An outage in a log can last far longer than any stay of the chain that was fitted to it.
    outages = (
        min(slowest_job_slots(class_stays(each, scenario.slot_seconds)), _FOR_EVER)
        for each in active
        if each.has_measured_rates
    )
    return max(queue, *filling, *stranding, *outages, *map(_fading_slots, active))


def _stranding_slots(scenario: Scenario, user_class: UserClass) -> float:
    """The time for users who are stuck in a poor condition, far beyond the mean job, to pile up."""
    staying = np.exp(-user_class.work(scenario.slot_seconds)) * (1 - 1 / _FOR_EVER)
    moves = staying[:, None] * np.array(user_class.transition)
    needs = np.linalg.solve(np.eye(len(moves)) - moves, np.ones(len(moves)))
    entered = np.add(user_class.arrival, user_class.initial) > 0
    stranded = entered & (needs > 10 * _service_slots(scenario, user_class))
    if not stranded.any():
        return 0.0
    rate = np.array(user_class.arrival)[stranded].sum()
    longest = needs[stranded].max()
    if not rate:
        return float(longest * user_class.capacity) if longest < _FOR_EVER / 1e3 else 0.0
    return float(user_class.capacity * min(longest, 1 / rate))


def _service_slots(scenario: Scenario, user_class: UserClass) -> float:
    """About the slots that a job needs when served whatever its condition."""
    work, shares = user_class.work(scenario.slot_seconds), user_class.steady_state
    if user_class.has_measured_rates:  # its logs may be others than those that were fitted
        stays = class_stays(user_class, scenario.slot_seconds)
        work, shares = stays.work, stays.slots / stays.slots.sum()
    return user_class.size.mean_slots(float(shares @ np.minimum(work, 1)))


def _fading_slots(user_class: UserClass) -> float:
    """The channel's longest time constant."""
    rates = np.abs(1 - np.linalg.eigvals(np.array(user_class.transition)))
    return float(1 / rates[rates > 1e-13].min(initial=1))
