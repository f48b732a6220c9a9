"""The exact solver's policy, as a rule."""

import logging
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gym_flowsched import exact
from gym_flowsched._util.compiling import kernel
from gym_flowsched._util.progress import wants_notices
from gym_flowsched.baselines.group_rules import GroupRule, group_ranks
from gym_flowsched.baselines.names import parse_name
from gym_flowsched.baselines.rule import Observations, Rule
from gym_flowsched.envs import Views
from gym_flowsched.errors import FlowSchedError
from gym_flowsched.scenario import Scenario
from gym_flowsched.simulation import streams
from gym_flowsched.simulation.records import Model, World
from gym_flowsched.simulation.slot import advance, has_ended


class OptimalRule(Rule):
    """A table of the solved states. Those that the scenario's start cannot lead to go by cμ.

    Under limits it draws among a few choices, in every slot anew.
    """

    def __init__(self, scenario: Scenario, views: Views, discount: float, seed: int | None) -> None:
        super().__init__("optimal", scenario, views, seed)
        if scenario.servers > 1 and views.action != "scores":
            raise FlowSchedError(
                "with several servers, optimal may serve only some of a group's users, which "
                f'action="{views.action}" cannot say; use action="scores".'
            )
        if scenario.shared_channels:
            raise FlowSchedError(
                "with shared_channels the optimum also sees the channels of empty classes, which "
                "no observation shows; use solve for its cost."
            )
        if reason := exact.refusal(scenario):
            raise FlowSchedError(f"{reason} So it has no policy 'optimal'; leave that out.")
        solution = exact.solve(scenario, discount=discount, progress=wants_notices())
        if not solution.converged:
            logging.getLogger(__name__).warning(
                "The solver did not reach its tolerance: optimal costs from %.8g to %.8g.",
                solution.lower,
                solution.upper,
            )
        self._codes = np.random.default_rng(0).integers(2**64, size=scenario.groups, dtype="u8")
        model, keys, served, probabilities = solution.decide.model, [], [], []
        for counts in map(model.counts, model.chunks(scenario.groups)):
            keys.append(self._keys_of(counts))
            chances, choices = zip(*solution.decide(counts), strict=True)
            served.append(np.stack([each.users for each in choices], axis=1).astype(np.int32))
            probabilities.append(np.column_stack(chances))
        order = np.argsort(np.concatenate(keys))
        self._keys, self._served = np.concatenate(keys)[order], np.concatenate(served)[order]
        self._probabilities = np.zeros((0, 1))  # by [state, choice], unless there is just one
        if self._served.shape[1] > 1:
            self._probabilities = np.concatenate(probabilities)[order]
            self.mixture = self._choices
        by_cmu, _ = group_ranks(parse_name("cmu"), scenario, discount)
        self._myopic = GroupRule("cmu", scenario, views, seed, by_cmu)

    def _keys_of(self, counts: NDArray[Any]) -> NDArray[np.uint64]:
        """The sum, over a state's users, of a random 64-bit code for each one's group."""
        return counts.astype(np.uint64) @ self._codes

    def _actions(self, observations: Observations) -> NDArray[Any]:
        probabilities, actions = map(np.array, zip(*self._choices(observations), strict=True))
        if len(actions) == 1:
            return actions[0]
        drawn = (probabilities.cumsum(axis=0)[:-1] < self._random.random(len(observations))).sum(0)
        return actions[drawn, np.arange(len(observations))]

    def _choices(self, observations: Observations) -> Iterator[tuple[Any, NDArray[Any]]]:
        keys = self._keys_of(self._counts(observations))
        states = np.searchsorted(self._keys, keys) % len(self._keys)
        for choice in range(self._served.shape[1]):
            actions = self._serving(self._served[states, choice], observations)
            if (unsolved := self._keys[states] != keys).any():
                actions[unsolved] = self._myopic.predict(observations[unsolved])[0]
            yield self._probabilities[states, choice] if len(self._probabilities) else 1.0, actions

    def _serving(self, served: NDArray[Any], observations: Observations) -> NDArray[Any]:
        if self.views.action == "group":
            return served.argmax(axis=1)
        if self.views.action == "group_scores":
            return served.astype(np.float32)
        # A group's users lie side by side, so serve those that are close enough to its first.
        groups = self._place_groups(observations)
        places = np.arange(groups.shape[1])
        is_first = np.diff(groups, axis=1, prepend=-1) != 0
        position = places - np.maximum.accumulate(places * is_first, axis=1)
        chosen = position < np.take_along_axis(served, groups, axis=1)
        return np.where(groups < 0, -1, chosen).astype(np.float32)

    def runner(self, model: Model, world: World, first: int, last: int, slots: int) -> None:
        self._check_fits(model)
        tally = np.zeros((2, len(self._codes)), np.int64)
        table = self._codes, self._keys, self._served, self._probabilities
        _run_table(*table, tally, model, world, first, last, slots)


@kernel
def _run_table(
    codes: Any,
    keys: Any,
    served: Any,
    probabilities: Any,
    tally: Any,
    model: Model,
    world: World,
    first: int,
    last: int,
    slots: int,
) -> None:
    unvisited, wanted = tally[0], tally[1]
    for copy in range(first, last):
        station, flows = world.stations[copy], world.flows[copy]
        end = station.slot + slots
        while station.slot < end and not has_ended(model, world, copy):
            key = np.uint64(0)
            for index in range(station.users):
                key += codes[flows[index].seen]
                unvisited[flows[index].seen] += 1
            state = min(np.searchsorted(keys, key), len(keys) - 1)
            choice, share = 0, streams.uniform(station.stream, streams.TIE, station.slot)
            while choice + 1 < served.shape[1] and share >= probabilities[state, choice]:
                share -= probabilities[state, choice]
                choice += 1
            for group in range(len(codes)):
                wanted[group] = served[state, choice, group]
            for index in range(station.users):
                flow = flows[index]
                draw = streams.below(flow.key, streams.PLACE, station.slot, unvisited[flow.seen])
                chosen = draw < wanted[flow.seen]
                wanted[flow.seen] -= chosen
                unvisited[flow.seen] -= 1
                flow.score = chosen if keys[state] == key else model.groups[flow.seen].saving
            advance(model, world, copy)
