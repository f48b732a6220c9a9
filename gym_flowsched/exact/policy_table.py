"""A solved policy as a table: an action for each state, or a random choice among a few."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from gym_flowsched.exact.choices import Served
from gym_flowsched.exact.class_space import Indices, Vector
from gym_flowsched.exact.model import Model
from gym_flowsched.scenario import Scenario


class PolicyTable:
    """An action for each state of a model. Calling it gives what `evaluate` takes."""

    def __init__(self, model: Model, actions: Indices) -> None:
        self.model, self.actions = model, actions

    def __call__(self, counts: NDArray[Any]) -> Iterator[tuple[Any, Served]]:
        yield 1.0, Served(self.served(counts))

    def departures(self) -> sparse.csr_array:
        return self.model.departures(self.actions)

    def served(self, counts: ArrayLike) -> Indices:
        rows = self.model.checked_counts(counts)
        states = self.model.find(rows)
        served = self.model.actions.served[self.actions[states]]
        if (states < 0).any():
            served[states < 0] = _myopic(self.model.scenario, rows[states < 0])
        return served.reshape(np.shape(counts))


class RandomPolicyTable(PolicyTable):
    """It takes `choices` with their `probabilities`, both by [choice, state].

    `actions` and `served` are those of the likeliest choice.
    """

    def __init__(self, model: Model, choices: Indices, probabilities: Vector) -> None:
        super().__init__(model, choices[probabilities.argmax(axis=0), np.arange(model.states)])
        self._tables = [PolicyTable(model, each) for each in choices]
        self._probabilities = probabilities

    def __call__(self, counts: NDArray[Any]) -> Iterator[tuple[Any, Served]]:
        states = self.model.find(self.model.checked_counts(counts))
        for probabilities, table in zip(self._probabilities, self._tables, strict=True):
            yield probabilities[states], Served(table.served(counts))

    def departures(self) -> sparse.csr_array:
        pairs = zip(self._probabilities, self._tables, strict=True)
        first, *others = (sparse.diags_array(p) @ table.departures() for p, table in pairs)
        return sparse.csr_array(sum(others, first))


def _myopic(scenario: Scenario, counts: Indices) -> Indices:
    saving = scenario.per_group("holding_cost") * scenario.per_group("completion")
    served, classes = np.zeros_like(counts), scenario.group_class
    for group in np.argsort(-saving):
        free = scenario.servers - served.sum(axis=1)
        if scenario.one_per_class:
            free = np.minimum(free, 1 - served[:, classes == classes[group]].sum(axis=1))
        served[:, group] = np.minimum(counts[:, group], free)
    return served
