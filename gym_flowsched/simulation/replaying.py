"""A class's replayed trace in the simulator's units: its stays, and where new flows start."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gym_flowsched.errors import FlowSchedError
from gym_flowsched.scenario import UserClass


class Stays(NamedTuple):
    """The stretches of a trace in which neither the condition nor the rate changes."""

    conditions: NDArray[np.int64]
    slots: NDArray[np.int64]
    work: NDArray[np.float64]
    completion: NDArray[np.float64]


def class_stays(user_class: UserClass, slot_seconds: float | None) -> Stays:
    """For a class that has a `replay`."""
    from gym_flowsched.traces.replay import replay_stays

    assert user_class.replay
    conditions, slots, rates = replay_stays(user_class.replay, slot_seconds)
    if rates is None or slot_seconds is None:
        work, completion = user_class.work(slot_seconds), np.array(user_class.completion)
        return Stays(conditions, slots, work[conditions], completion[conditions])
    work = user_class.work_at(rates, slot_seconds)
    return Stays(conditions, slots, work, user_class.completion_at(rates, slot_seconds))


def replayed_arrivals(user_class: UserClass, stays: Stays, where: str) -> tuple[float, ...]:
    """The arrival rate in each condition. Users can start only in those that the trace reaches."""
    time = np.bincount(stays.conditions, stays.slots, user_class.conditions)
    arrival = user_class.arrival
    if user_class.arrives_anywhere:
        arrival = tuple((user_class.arrival_rate * time / time.sum()).tolist())
    if len(absent := np.flatnonzero((np.add(arrival, user_class.initial) > 0) & (time == 0))):
        raise FlowSchedError(
            f"{where}: users start in condition {absent[0]}, which the replayed trace "
            "never reaches; change replay.thresholds, or set its arrival to 0."
        )
    return arrival


def slowest_job_slots(stays: Stays) -> float:
    """The slots that a job of the mean size needs, if it starts with the worst stay for that."""
    delivered = np.append(0, np.cumsum(np.tile(stays.work * stays.slots, 2)))
    elapsed = np.append(0, np.cumsum(np.tile(stays.slots, 2)))
    count = len(stays.slots)
    if delivered[count] <= 1:  # the job outlasts the whole trace
        return float(elapsed[count] / delivered[count]) if delivered[count] else np.inf
    return float((np.interp(delivered[:count] + 1, delivered, elapsed) - elapsed[:count]).max())
