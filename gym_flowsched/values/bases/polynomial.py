"""Polynomial basis functions φ of the counts, whose expectation one slot ahead is known exactly.

A fitted value function is h = w · φ. The terms are n, n² and log(1 + n) of each class's users n,
the product of each two classes' users, and the users in each group but a class's worst.
The *drift* of a term is β E φ(next state) − φ(state), given who is served.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gym_flowsched._util.compiling import inlined, kernel
from gym_flowsched.scenario import Scenario, UserClass
from gym_flowsched.simulation.records import record
from gym_flowsched.simulation.samples import next_sampled, sample_row

MAX_TERMS = 256
_MAX_TABLE_WORK = 10**8
SLOTS, COST, FIRST_DRIFT = range(3)
"""The columns of the sums that `add_drifts` keeps."""

_SHAPES = 3
_ADMITTED, _COST = _SHAPES, _SHAPES + 1
_CLASS = record(first_group="i8", last_group="i8", first_row="i8")
_GROUP = record(completion="f8", entering="f8")
_SYSTEM = record(terms="i8", exclusive="?", by_group="?")


class Terms(NamedTuple):
    system: NDArray[Any]
    classes: NDArray[Any]
    groups: NDArray[Any]
    moves: NDArray[np.float64]
    """[group, next condition]."""
    now: NDArray[np.float64]
    """[class's row + users, shape]."""
    ahead: NDArray[np.float64]
    """[class's row + users left by the departures, :]: mean shapes, admissions and cost."""


def term_count(scenario: Scenario) -> int:
    classes = len(scenario.classes)
    by_group = 0 if scenario.shared_channels else scenario.groups - classes
    return _SHAPES * classes + math.comb(classes, 2) + by_group


def terms_obstacle(scenario: Scenario) -> str | None:
    """Why the scenario has no terms, as a clause; None if it has. Hidden channels are none."""
    if scenario.sensing.hides_channels:
        scenario = scenario.replace(sensing="present")
    if scenario.beyond_counts:
        return scenario.beyond_counts
    if (count := term_count(scenario)) > MAX_TERMS:
        return (
            f"its classes and conditions need {count} fitted terms, past the limit of {MAX_TERMS}"
        )
    work = sum(each.capacity * _largest_burst(each) for each in scenario.classes)
    if scenario.arrivals == "poisson" and work > _MAX_TABLE_WORK:
        return "its arrivals and capacities are too large to fit values to"
    return None


def build_terms(scenario: Scenario) -> Terms:
    system, classes = np.zeros(1, _SYSTEM), np.zeros(len(scenario.classes), _CLASS)
    system[0] = term_count(scenario), scenario.arrivals == "exclusive", not scenario.shared_channels
    rows = scenario.per_class("capacity") + 1
    classes["first_group"] = scenario.first_group
    classes["last_group"] = scenario.first_group + scenario.per_class("conditions")
    classes["first_row"] = np.cumsum(rows) - rows
    groups = np.zeros(scenario.groups, _GROUP)
    groups["completion"] = scenario.per_group("completion")
    groups["entering"] = scenario.per_group("entry_mix")
    moves = np.zeros((scenario.groups, scenario.per_class("conditions").max()))
    for first, each in zip(scenario.first_group, scenario.classes, strict=True):
        moves[first : first + each.conditions, : each.conditions] = each.transition
    now = np.concatenate([_shapes(np.arange(count)) for count in rows])
    ahead = np.concatenate([_ahead(each, scenario.arrivals) for each in scenario.classes])
    return Terms(system, classes, groups, moves, now, ahead)


def workspace(scenario: Scenario, copies: int) -> NDArray[np.float64]:
    """Each class's users now, next and admitted, and the probabilities of its departures."""
    served = min(scenario.servers, scenario.places)
    return np.empty((copies, 3 * len(scenario.classes) + served + 1))


def _shapes(users: NDArray[Any]) -> NDArray[np.float64]:
    return np.column_stack([users, users**2.0, np.log1p(users)])


def _largest_burst(user_class: UserClass) -> int:
    """More Poisson arrivals than this in a slot fill the class, or are rarer than rounding."""
    rate = user_class.arrival_rate
    return min(user_class.capacity, math.ceil(rate + 10 * math.sqrt(rate) + 20))


def _ahead(user_class: UserClass, arrivals: str) -> NDArray[np.float64]:
    rate, left = user_class.arrival_rate, np.arange(user_class.capacity + 1)
    probabilities = np.array([1 - rate])
    if arrivals == "poisson":
        from scipy.special import gammaln, xlogy

        sizes = np.arange(_largest_burst(user_class))
        probabilities = np.exp(xlogy(sizes, rate) - rate - gammaln(sizes + 1))
    shapes, admitted = np.zeros((len(left), _SHAPES)), np.zeros(len(left))
    for size, probability in enumerate([*probabilities, 1 - probabilities.sum()]):
        users = np.minimum(left + size, user_class.capacity)
        shapes += probability * _shapes(users)
        admitted += probability * (users - left)
    cost = user_class.holding_cost * left + user_class.blocking_cost * (rate - admitted)
    return np.column_stack([shapes, admitted, cost])


@kernel
def add_drifts(
    terms: Terms,
    work: Any,
    stations: Any,
    samples: Any,
    shift: int,
    discount: float,
    since: Any,
    sums: Any,
    first: int,
    last: int,
) -> None:
    """Add each copy's samples from the slot `since` on: their number, cost and drifts."""
    for copy in range(first, last):
        station = stations[copy]
        for slot in range(next_sampled(station, since[copy], shift), station.slot, 1 << shift):
            weight = 1.0 if discount == 1 else discount ** float(slot)
            sample = samples[copy, sample_row(samples, slot, shift)]
            _add_sample(terms, work[copy], sample, weight, weight * discount, sums[copy])


@inlined
def _add_sample(
    terms: Terms, work: Any, sample: Any, weight: float, later: float, sums: Any
) -> None:
    system, classes, groups = terms.system[0], len(terms.classes), len(terms.groups)
    departures, column = work[3 * classes :], FIRST_DRIFT
    sums[SLOTS] += weight
    for number in range(classes):
        entry, users = terms.classes[number], 0
        for group in range(entry.first_group, entry.last_group):
            users += sample[group]
        row = entry.first_row + users
        mean = square = logarithm = admitted = 0.0
        for leaving in range(_departure_probabilities(terms, entry, sample, departures) + 1):
            probability = departures[leaving]
            mean += probability * terms.ahead[row - leaving, 0]
            square += probability * terms.ahead[row - leaving, 1]
            logarithm += probability * terms.ahead[row - leaving, 2]
            admitted += probability * terms.ahead[row - leaving, _ADMITTED]
            sums[COST] += weight * probability * terms.ahead[row - leaving, _COST]
        sums[column] += later * mean - weight * users
        sums[column + 1] += later * square - weight * terms.now[row, 1]
        sums[column + 2] += later * logarithm - weight * terms.now[row, 2]
        column += _SHAPES

        # Classes move independently, except that exclusive arrivals never come together.
        together = admitted if system.exclusive else 0.0
        for other in range(number):
            product = mean * work[classes + other] - together * work[2 * classes + other]
            sums[column + other] += later * product - weight * users * work[other]
        work[number], work[classes + number], work[2 * classes + number] = users, mean, admitted
        column += number

        for group in range(entry.first_group + 1, entry.last_group if system.by_group else 0):
            expected = admitted * terms.groups[group].entering
            for source in range(entry.first_group, entry.last_group):
                left = sample[source] - sample[groups + source] * terms.groups[source].completion
                expected += left * terms.moves[source, group - entry.first_group]
            sums[column] += later * expected - weight * sample[group]
            column += 1


@inlined
def _departure_probabilities(terms: Terms, entry: Any, sample: Any, probabilities: Any) -> int:
    """Write the probability of each number of a class's departures. Returns the largest number."""
    served, probabilities[0] = 0, 1.0
    for group in range(entry.first_group, entry.last_group):
        completion = terms.groups[group].completion
        for _ in range(sample[len(terms.groups) + group]):
            served += 1
            probabilities[served] = 0.0
            for count in range(served, 0, -1):
                probabilities[count] += completion * (
                    probabilities[count - 1] - probabilities[count]
                )
            probabilities[0] *= 1 - completion
    return served
