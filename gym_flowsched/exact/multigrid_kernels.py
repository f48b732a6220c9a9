"""The compiled loops of `multigrid`.

A chain is given by its rates from each state to the others, as the three arrays of a CSR matrix
with no diagonal. Unsigned indices spare numba its check for negative ones.
"""

from typing import Any

import numpy as np

from gym_flowsched._util.compiling import compiled, kernel


@compiled
def joint_rates(
    departures: Any, events: Any, likeliest: Any, joint_likeliest: Any, shape: Any, entries: int
) -> tuple[Any, Any]:
    """The chain of a policy's departures and each class's events, and each state's leak.

    The arguments after `departures` are the fields of `SingleEvents`.
    """
    first_departure, left, probabilities = departures
    first_event, reached, event_rates = events
    states = len(first_departure) - 1
    own, rows = np.zeros(len(shape), np.int64), np.zeros(states + 1, np.uint64)
    most_entries = entries + len(left)
    targets, rates = np.empty(most_entries, np.uint32), np.empty(most_entries, np.float32)
    leaks, end = np.empty(states), 0
    for state in range(states):
        going_on = 0.0
        for entry in range(first_departure[state], first_departure[state + 1]):
            going_on += probabilities[entry]
            targets[end], rates[end] = joint_likeliest[left[entry]], probabilities[entry]
            end += targets[end] != state
        offset = 0
        for axis in range(len(shape)):
            row = offset + own[axis]
            others = joint_likeliest[state] - likeliest[row]
            for entry in range(first_event[row], first_event[row + 1]):
                targets[end], rates[end] = others + reached[entry], going_on * event_rates[entry]
                end += targets[end] != state
            offset += shape[axis]
        rows[state + 1], leaks[state] = end, 1 - going_on
        for axis in range(len(shape) - 1, -1, -1):
            own[axis] += 1
            if own[axis] < shape[axis]:
                break
            own[axis] = 0
    return (rows, targets[:end], rates[:end]), leaks


@kernel
def add_row_sums(chain: Any, sums: Any) -> None:
    rows, _, rates = chain
    for state in range(len(sums)):
        total = 0.0
        for entry in range(rows[state], rows[state + 1]):
            total += rates[entry]
        sums[state] += total


@kernel
def relax_values(chain: Any, leaving: Any, target: Any, values: Any) -> None:
    """A Gauss-Seidel sweep down the states, and one back up."""
    rows, targets, rates = chain
    for step in range(1 - len(values), len(values)):
        state = np.uint64(abs(step))
        total = target[state]
        for entry in range(rows[state], rows[state + np.uint64(1)]):
            total += rates[entry] * values[targets[entry]]
        values[state] = total * (1 / leaving[state])


@kernel
def relax_weights(chain: Any, leaving: Any, residual: Any, weights: Any) -> None:
    """The same for the transposed equations. It keeps their residual up to date."""
    rows, targets, rates = chain
    for step in range(1 - len(weights), len(weights)):
        state = np.uint64(abs(step))
        change = residual[state] * (1 / leaving[state])
        weights[state] += change
        residual[state] = 0
        for entry in range(rows[state], rows[state + np.uint64(1)]):
            residual[targets[entry]] += rates[entry] * change


@kernel
def add_net_inflow(chain: Any, leaving: Any, weights: Any, residual: Any) -> None:
    rows, targets, rates = chain
    for state in range(len(weights)):
        weight = weights[state]
        residual[state] -= leaving[state] * weight
        for entry in range(rows[state], rows[state + 1]):
            residual[targets[entry]] += rates[entry] * weight


@kernel
def aggregate(chain: Any, strong: float, longest: int, labels: Any) -> None:
    """Fills `labels`, which start as −1, with paths of up to `longest` states.

    A path goes on to a free state, at a rate of `strong` times the highest or more. A state that
    has no such move joins the aggregate that its highest rate leads to.
    """
    rows, targets, rates = chain
    count = 0
    for first in range(len(labels)):
        if labels[first] >= 0:
            continue
        labels[first], last, likeliest = count, first, first
        for _ in range(longest - 1):
            highest, highest_free, following = 0.0, 0.0, last
            for entry in range(rows[last], rows[last + 1]):
                rate = rates[entry]
                other: Any = np.int64(targets[entry])
                if rate > highest:
                    highest, likeliest = rate, other
                if rate > highest_free and labels[other] < 0:
                    highest_free, following = rate, other
            if highest_free <= strong * highest:
                break
            labels[following], last = count, following
        if last == first and likeliest != first:
            labels[first] = labels[likeliest]
        else:
            count += 1


@compiled
def aggregated_rates(chain: Any, labels: Any, shares: Any, members: Any, count: int) -> Any:
    """The chain of the aggregates. `members` are the states in order of their labels."""
    rows, targets, rates = chain
    new_rows, positions = np.zeros(count + 1, np.uint64), np.full(count, -1)
    new_targets, new_rates = np.empty(len(rates), np.uint32), np.empty(len(rates), np.float32)
    first, end, label = 0, 0, 0
    for state in members:
        if labels[state] != label:
            first, label = end, labels[state]
        for entry in range(rows[state], rows[state + 1]):
            other = labels[targets[entry]]
            if other != label:
                if positions[other] < first:
                    positions[other], new_targets[end], new_rates[end] = end, other, 0
                    end += 1
                new_rates[positions[other]] += shares[state] * rates[entry]
        new_rows[label + 1] = end
    return new_rows, new_targets[:end], new_rates[:end]
