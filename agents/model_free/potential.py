"""A linear value function v and the mean reward, learned together by LSTD(0) from recent steps.

`values.lstd` cannot serve here: it damps its steps with probes over the scenario's states, and a
model-free learner knows only the states that it has seen.

Source: Bradtke and Barto (1996), least-squares temporal differences.
"""

from typing import Any

import numpy as np

from gym_flowsched.exact.threads import one_blas_thread

_SHORTEST_HORIZON, _LONGEST_HORIZON, _HORIZON_GROWTH = 50, 50_000, 3
"""v's discount is 1 − 1 / horizon. While queues are still growing, a horizon far beyond their age
can give v the wrong sign, so the horizon grows with the slots that each copy has played."""
_RIDGE = 2.0
_SLOTS_PER_SOLVE = 4096
_SHARE_REMEMBERED, _FEWEST_SOLVES_REMEMBERED = 0.3, 4
_PACE, _SLOWEST_PACE = 4.0, 0.01


class Potential:
    """`sums` gets its arrays, whose last entry belongs to the mean reward.

    If `sums` has limits' prices, the reward comes with each limit's costs as further columns. They
    are remembered apart, so that v is that of the present prices and not of past ones.
    """

    def __init__(self, sums: dict[str, Any], size: int) -> None:
        self._sums, self._waiting = sums, []  # type: ignore[var-annotated]
        sums["matrix"] = np.zeros((size + 1, size + 1))
        sums |= {name: np.zeros(size + 1) for name in ("vector", "squares", "solution")}
        self._prices = sums.get("limits/prices", np.zeros(0))
        if len(self._prices):
            sums["limits/vectors"] = np.zeros((len(self._prices), size + 1))

    def changes(self, before: Any, after: Any) -> Any:
        """What the solution multiplies: reward − that product is the temporal difference."""
        age = self._sums["slots"][0] / len(before)
        horizon = min(_SHORTEST_HORIZON + _HORIZON_GROWTH * age, _LONGEST_HORIZON)
        changes = np.empty((len(before), before.shape[1] + 1))
        np.subtract(before, (1 - 1 / horizon) * after, out=changes[:, :-1])
        changes[:, -1] = not self._sums["is_episodic"][0]
        return changes

    def add(self, before: Any, changes: Any, rewards: Any, weights: Any) -> None:
        self._waiting.append((before, changes, rewards, weights))
        if len(self._waiting) * len(before) >= _SLOTS_PER_SOLVE:
            with one_blas_thread():
                self._solve(*map(np.concatenate, zip(*self._waiting, strict=True)))
            self._waiting.clear()

    def _solve(self, before: Any, changes: Any, rewards: Any, weights: Any) -> None:
        sums, tests = self._sums, np.hstack([before, changes[:, -1:]])
        weighted = tests * weights[:, None]
        sums["matrix"] += weighted.T @ changes
        rewards, costs = np.ascontiguousarray(rewards[:, 0]), rewards[:, 1:]
        vectors = sums.get("limits/vectors", np.zeros((0, weighted.shape[1])))
        sums["vector"] += rewards @ weighted
        vectors += costs.T @ weighted
        rewards, vector = rewards - costs @ self._prices, sums["vector"] - self._prices @ vectors
        sums["squares"] += np.append(np.einsum("ij,ij->j", weighted, tests)[:-1], weights.sum())
        # In units of each function's own size, so that the ridge means the same for all.
        units = np.sqrt(sums["squares"] / (sums["squares"][-1] or 1)) + 1e-9
        matrix = sums["matrix"] / units / units[:, None] + _RIDGE * np.eye(len(units))
        step = np.linalg.solve(matrix, vector / units) / units - sums["solution"]
        # While the queues drift the matrix can turn singular for a moment, and a v from then would
        # ruin the policy. So a step may change the differences by only a share of their size.
        solves = sums["slots"][0] / len(before)
        size = np.linalg.norm(rewards - changes @ sums["solution"])
        allowed, wanted = max(_PACE / solves, _SLOWEST_PACE) * size, np.linalg.norm(changes @ step)
        sums["solution"] += step * (allowed / wanted if wanted > allowed else 1)
        # The policy changes ever more slowly, so the memory grows with the run.
        for array in (sums["matrix"], sums["vector"], sums["squares"], vectors):
            array *= 1 - 1 / max(_SHARE_REMEMBERED * solves, _FEWEST_SOLVES_REMEMBERED)
