"""The LSPI expert's linear value function, on features whose expectation has a closed form.

With n the users in each group, the features are each n_g, the number of pairs of users in each two
groups, and exp(−θ·n) for random θ ≥ 0. Users move independently and arrivals are Poisson, so with
P the channels' matrix, λ the arrival rates and z = exp(−θ), a slot without service gives

    E n′ = nP + λ        E exp(−θ·n′) = exp(λ·(z − 1)) Π (Pz)_g ^ n_g.

Capacities are left out, so this suits only scenarios whose classes are seldom full.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from gym_flowsched._util.compiling import compiled
from gym_flowsched.scenario import Scenario
from gym_flowsched.simulation.records import Model, World
from gym_flowsched.simulation.slot import advance

Floats = NDArray[np.float64]

_STEEPEST = 6.0


class Index(NamedTuple):
    """The cost that serving a user of each group saves: constant + linear n + weights Π baseⁿ."""

    constant: Floats
    linear: Floats
    weights: Floats
    """[group, feature]."""
    bases: Floats
    """[group, feature]."""

    def __call__(self, counts: Floats) -> Floats:
        powers = np.exp(counts @ np.log(self.bases))
        return self.constant + counts @ self.linear.T + powers @ self.weights.T

    def runner(self, model: Model, world: World, first: int, last: int, slots: int) -> None:
        _run_copies(self, 1 / self.bases, model, world, first, last, slots)


class Features:
    def __init__(
        self, scenario: Scenario, typical: Floats, exponentials: int, rng: np.random.Generator
    ) -> None:
        """The θ are scaled to vary over `typical`, a sample of counts."""
        self._moves = block_diag(*(each.transition for each in scenario.classes))
        self._arrival, self._completion, self._cost = map(
            scenario.per_group, ("arrival", "completion", "holding_cost")
        )
        self._pairs = np.triu_indices(scenario.groups)
        self._rates = _draw_rates(scenario, typical.mean(axis=0), exponentials, rng)
        self._bases = self._moves @ np.exp(-self._rates)
        self._arrival_factors = np.exp(self._arrival @ np.expm1(-self._rates))

    def now(self, counts: Floats) -> Floats:
        one, other = self._pairs
        pairs = counts[:, one] * (counts[:, other] - (one == other))
        return np.hstack([counts, pairs, np.exp(-counts @ self._rates)])

    def expected(self, counts: Floats, served: Floats) -> Floats:
        """The features' expectation a slot later."""
        (one, other), moves, completion = self._pairs, self._moves, self._completion
        means = (counts - served * completion) @ moves + self._arrival
        # A user makes no pair with itself.
        selves = counts - served + served * (1 - completion) ** 2
        pairs = means[:, one] * means[:, other] - selves @ (moves[:, one] * moves[:, other])
        if_served = self._bases + completion[:, None] * (1 - self._bases)
        logarithms = (counts - served) @ np.log(self._bases) + served @ np.log(if_served)
        return np.hstack([means, pairs, self._arrival_factors * np.exp(logarithms)])

    def slot_cost(self, counts: Floats, served: Floats) -> Floats:
        return (counts - served * self._completion) @ self._cost

    def index(self, weights: Floats) -> Index:
        """μ (c + v(n) − v(n without the user)), where v is the value expected a slot later."""
        groups, completion = len(self._cost), self._completion[:, None]
        linear, pairs, exponential = np.split(weights, [groups, groups + len(self._pairs[0])])
        quadratic = np.zeros((groups, groups))
        quadratic[self._pairs] = pairs
        quadratic += quadratic.T
        moved = self._moves @ quadratic @ self._moves.T
        alone = self._cost + self._moves @ (linear + quadratic @ self._arrival) - np.diag(moved)
        factors = (1 - 1 / self._bases) * self._arrival_factors * exponential
        return Index(
            self._completion * alone, completion * moved, completion * factors, self._bases
        )


def _draw_rates(scenario: Scenario, means: Floats, count: int, rng: np.random.Generator) -> Floats:
    """θ by [group, feature]: one for each group, and sums of up to three sets of users."""
    classes, completion = scenario.group_class, scenario.per_group("completion")
    cost = scenario.per_group("holding_cost")
    best = np.array([each.completion[-1] for each in scenario.classes])[classes]
    quality = completion / best

    def at_least_one_of(values: Floats) -> NDArray[np.bool_]:
        return values >= values[rng.integers(len(values))]

    def users() -> Floats:
        kind, conditions = rng.random(2)
        if kind < 0.3:
            chosen = classes == rng.integers(len(scenario.classes))
        elif kind < 0.6:
            chosen = at_least_one_of(cost * (best if kind < 0.5 else completion))
        elif kind < 0.8:
            chosen = best ** -(max(0, int(rng.integers(-1, 3))) / 2)
        else:
            chosen = (rng.random(len(scenario.classes)) < 0.5)[classes]
        if conditions < 0.55:
            chosen = chosen * (quality == 1 if conditions < 0.3 else at_least_one_of(quality))
        if not (mean := means @ chosen):
            return users()
        typical = math.exp(rng.uniform(math.log(0.1), math.log(_STEEPEST)))
        return chosen * min(typical / mean, rng.uniform(1, 4) / chosen.max())

    sums = [np.sum([users() for _ in range(rng.integers(1, 4))], axis=0) for _ in range(count)]
    return np.minimum(np.vstack([1.5 * np.eye(scenario.groups), *sums]), _STEEPEST).T


@compiled
def _run_copies(
    index: Index, inverses: Any, model: Model, world: World, first: int, last: int, slots: int
) -> None:
    groups, features = inverses.shape
    counts, counted, indices = np.zeros(groups), np.zeros(groups), np.zeros(groups)
    for copy in range(first, last):
        station, flows, powers = world.stations[copy], world.flows[copy], np.ones(features)
        counted[:] = 0
        for _ in range(slots):
            if station.users > model.system[0].servers:
                counts[:] = 0
                for user in range(station.users):
                    counts[flows[user].seen] += 1
                for group in range(groups):
                    change = int(counts[group] - counted[group])
                    factors = index.bases[group] if change > 0 else inverses[group]
                    for _ in range(abs(change)):
                        for feature in range(features):
                            powers[feature] *= factors[feature]
                    counted[group] = counts[group]
                np.dot(index.weights, powers, indices)
                for group in range(groups):
                    indices[group] += index.constant[group]
                    for other in range(groups):
                        indices[group] += index.linear[group, other] * counts[other]
                for user in range(station.users):
                    flows[user].score = indices[flows[user].seen]
            advance(model, world, copy)
