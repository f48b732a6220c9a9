"""The belief grid's MDP, in which served and waiting users have different transition matrices.

Such a user is taken out of the counts, and put back in its next condition once the others have
moved. So a post-decision state is a pair: the vector of users to put back, and the state of those
who waited. The pairs are numbered vector by vector. Vector 0 is nobody.
"""

import dataclasses
import functools
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import linalg, sparse

from gym_flowsched.exact.class_space import ClassSpace, Indices, Vector, with_own_channels
from gym_flowsched.exact.model import Model
from gym_flowsched.exact.transitions import TransitionKernel, along, arrival_stages
from gym_flowsched.scenario import Scenario, UserClass
from gym_flowsched.scenario.chains import long_run_matrix

_SERVED_SHARE = 0.2

Part = tuple[int, ...]
"""One class's part of a vector of users."""


class ServedMovesModel(Model):
    """`if_served` has each class's transition matrix for a served user who does not complete.

    It is for `PolicyIteration`, under the mean and discounted criteria.
    """

    def __init__(self, scenario: Scenario, if_served: Sequence[Vector]) -> None:
        super().__init__(scenario, list(map(_space, scenario.classes, if_served)))
        probabilities = self._put_back(linalg.block_diag(*if_served))
        vectors = np.flatnonzero(probabilities.any(axis=0))
        self._outcomes = sparse.csr_array(probabilities[:, vectors])
        """The probability of each vector to put back (column) under each action (row)."""
        parts = np.split(self.actions.served[vectors], scenario.first_group[1:], axis=1)
        by_class = [list(map(tuple, each.tolist())) for each in parts]
        self.transitions = transitions = _KernelWithReturns(self, list(zip(*by_class, strict=True)))
        self.slot_cost = self.slot_cost[transitions.reunited]

    def departures(self, policy: Indices) -> sparse.csr_array:
        waiting = np.zeros(self.states, np.int32)
        own = self._class_states(np.arange(self.states))
        for states, after, stride in zip(own, self._after, self._strides, strict=True):
            waiting += after[states, policy] * stride
        rows = self._outcomes[policy]
        columns = rows.indices * self.states + np.repeat(waiting, np.diff(rows.indptr))
        shape = self.states, len(self.slot_cost)
        return sparse.csr_array((rows.data, columns, rows.indptr), shape)

    def expectations(self, values: Vector) -> Iterator[Vector]:
        by_vector = values.reshape(-1, self.states)
        for action, served in enumerate(self.actions.served):
            expected = (self._outcomes[[action]] @ by_vector).reshape(self.shape)
            for axis in np.unique(self.scenario.group_class[served > 0]):
                expected = expected.take(self._after[axis][:, action], axis)
            yield expected.ravel()

    def _put_back(self, moves: Vector) -> Vector:
        """By [action, vector]. An action serves its parent's users, and one more."""
        actions, completion = self.actions, self.scenario.per_group("completion")
        probabilities = np.zeros((len(actions.size), len(actions.size)))
        probabilities[0, 0] = 1
        for action in range(1, len(probabilities)):
            before, group = probabilities[actions.parent[action]], actions.added_group[action]
            probabilities[action] = completion[group] * before
            vectors = np.flatnonzero(before)
            for target in np.flatnonzero(moves[group]):
                stays = (1 - completion[group]) * moves[group, target]
                probabilities[action, actions.one_more[vectors, target]] += stays * before[vectors]
        return probabilities


class _KernelWithReturns(TransitionKernel):
    """From post-decision pairs to states: waiting users move, served ones return, others arrive.

    Its `stages` are those of the waiting users alone, which is near enough for preconditioning.
    """

    def __init__(self, model: Model, vectors: list[tuple[Part, ...]]) -> None:
        super().__init__(model.shape, model.transitions.stages)
        self._vectors, self._states = vectors, model.states
        self._arrivals = TransitionKernel(
            model.shape, arrival_stages(model.spaces, model.scenario.arrivals)
        )
        added = [
            {part: space.adding(np.array(part)) for part in set(parts)}
            for space, parts in zip(model.spaces, zip(*vectors, strict=True), strict=True)
        ]
        self._moves = [
            {part: _moving_to(space, targets) for part, targets in own.items()}
            for space, own in zip(model.spaces, added, strict=True)
        ]
        self._move_products = [
            {part: along(self.shape, axis, move) for part, move in own.items()}
            for axis, own in enumerate(self._moves)
        ]
        # No policy leads to a pair whose users do not fit, so any state will do for it.
        targets = ([own[part] for own, part in zip(added, v, strict=True)] for v in vectors)
        self.reunited = np.concatenate(
            [np.ravel_multi_index(np.ix_(*each), self.shape, "clip").ravel() for each in targets]
        )
        """For each pair, the state with all its users."""

    def __call__(self, values: Vector) -> Vector:
        # Vectors that agree in the classes so far share their products. The largest goes first.
        axes = np.argsort(self.shape)[::-1].tolist()
        paths = [tuple(vector[axis] for axis in axes) for vector in self._vectors]
        moved: dict[tuple[Part, ...], Vector] = {(): self._arrivals(values)}
        for depth, axis in enumerate(axes, 1):
            products, stems = self._move_products[axis], {path[:depth] for path in paths}
            moved = {stem: products[stem[-1]](moved[stem[:-1]]) for stem in stems}
        return np.concatenate([moved[path] for path in paths])

    def among_states(self, departures: sparse.csr_array) -> sparse.csr_array:
        parts = departures.data, self.reunited[departures.indices], departures.indptr
        return sparse.csr_array(parts, (self._states, self._states))

    @property
    def entries(self) -> float:
        return len(self._vectors) * super().entries

    @functools.cached_property
    def matrix(self) -> sparse.csr_array:
        blocks = [
            TransitionKernel(
                self.shape, [[(axis, self._moves[axis][part])] for axis, part in enumerate(v)]
            )
            for v in self._vectors
        ]
        return sparse.vstack([each.matrix for each in blocks], "csr") @ self._arrivals.matrix


def _space(user_class: UserClass, if_served: Vector) -> ClassSpace:
    """Its channel is the waiting users'. Its class's `transition` is for `Coarse` alone.

    That leads straight to the steady state of a user who is served now and then.
    """
    if_waiting = np.array(user_class.transition)
    typical = (1 - _SERVED_SHARE) * if_waiting + _SERVED_SHARE * if_served
    steady = tuple((user_class.entry_mix @ long_run_matrix(typical)).tolist())
    shown = user_class.model_copy(update={"transition": (steady,) * len(steady)})
    space = with_own_channels(shown, np.arange(len(steady)), if_waiting)
    return dataclasses.replace(space, altered_transition=if_waiting)


def _moving_to(space: ClassSpace, targets: Indices) -> sparse.csr_array:
    """A step of the channels, after which each state becomes its target, if it has one."""
    sources = np.flatnonzero(targets >= 0)
    entries = np.ones(len(sources)), (sources, targets[sources])
    return space.channel @ sparse.csr_array(entries, space.channel.shape)
