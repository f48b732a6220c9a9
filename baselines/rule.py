"""What all rules share: Stable-Baselines3's `predict`, and reading observations."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gym_flowsched.envs import Views, counts_of
from gym_flowsched.errors import FlowSchedError
from gym_flowsched.scenario import Scenario
from gym_flowsched.simulation.records import Model

Observations = NDArray[np.float32]


class Rule(ABC):
    """A scheduling rule for one scenario and one kind of observation and action."""

    def __init__(self, name: str, scenario: Scenario, views: Views, seed: int | None) -> None:
        self.name, self.scenario, self.views = name, scenario, views
        self._random = np.random.default_rng(seed)
        self._size = views.observation_size(scenario)
        self._first_group = scenario.first_group[scenario.place_class]
        self._conditions = scenario.per_class("conditions")[scenario.place_class]

    def __repr__(self) -> str:
        return f"<rule {self.name}>"

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[Any], None]:
        """The action for an observation, or the actions for a batch.

        A random tie-break is part of the rule, so `deterministic` does not turn it off.
        """
        given = np.asarray(observation, np.float32)
        if given.ndim not in (1, 2) or given.shape[-1] != self._size:
            raise FlowSchedError(
                f"{self.name} takes observations of length {self._size}, not of shape "
                f"{given.shape}; give make_baseline the environment that it is to act in."
            )
        actions = self._actions(np.ascontiguousarray(given.reshape(-1, self._size)))
        return (actions if given.ndim == 2 else actions[0]), None

    @abstractmethod
    def _actions(self, observations: Observations) -> NDArray[Any]: ...

    def _check_fits(
        self, model: Model, fields: tuple[str, ...] = ("conditions", "capacity")
    ) -> None:
        """Compiled code would read past the ends of tables made for a smaller system."""
        for field in fields:
            if not np.array_equal(model.classes[field], self.scenario.per_class(field)):
                raise FlowSchedError(
                    f"{self.name} was made for other classes or capacities; make it for this "
                    "scenario."
                )

    def _counts(self, observations: Observations) -> NDArray[np.int64]:
        return counts_of(self.scenario, self.views, observations)

    def _place_groups(self, observations: Observations) -> NDArray[np.int64]:
        """The group at each place, or −1."""
        if self.views.observation == "counts":
            return self.scenario.place_groups(self._counts(observations))
        rows = observations.reshape(-1, len(self._conditions), self._size // len(self._conditions))
        present, condition = rows[..., 0], rows[..., 1]
        if not ((condition >= 0) & (condition < self._conditions)).all():
            raise FlowSchedError(
                f"{self.name} was shown a condition that the scenario lacks; give it the "
                "environment's own observations, not normalised ones."
            )
        return np.where(present != 0, self._first_group + condition.astype(np.int64), -1)
