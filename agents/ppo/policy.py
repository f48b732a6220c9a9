"""ppo's actor-critic networks. The actor scores one user, given a summary of the slot."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3.common.type_aliases import PyTorchObs, Schedule

from gym_flowsched.agents.ppo.encoding import Encoding, distinct_users, group_counts, summaries
from gym_flowsched.agents.scoring_policy import HIGHEST_SCORE, Kinds, ScoringPolicy
from gym_flowsched.values.bases.smooth import build_basis, linear_values


class PickingPolicy(ScoringPolicy):
    """A state's value is the output of the network `critic`, plus a linear part if `has_trend`."""

    trend: torch.Tensor | None

    def __init__(
        self, *args: Any, encoding: Encoding, has_trend: bool = False, **kwargs: Any
    ) -> None:
        self.encoding, self.basis = encoding, build_basis(encoding.group_class, encoding.capacity)
        self.servers = encoding.servers
        if encoding.one_per_class:
            self.rivals = encoding.place_class
        super().__init__(*args, **kwargs)
        zeros = torch.zeros(self.basis.size, dtype=torch.float64)
        self.register_buffer("trend", zeros if has_trend else None)

    def _build(self, lr_schedule: Schedule) -> None:
        self._build_networks(self.encoding.user_size, 1, self.encoding.summary_size)
        self.optimizer = torch.optim.Adam(
            self.parameters(), lr_schedule(1), betas=(0.9, 0.99), foreach=True
        )

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = {"encoding": self.encoding, "has_trend": self.trend is not None}
        return super()._get_constructor_parameters() | own

    def _rows(self, observations: Any) -> NDArray[np.float32]:
        return self.encoding.rows(np.asarray(observations))

    def score_kinds(self, observations: Any) -> Kinds:
        encoding = self.encoding
        inputs, users, kind_at = distinct_users(
            encoding, self._rows(observations), encoding.summary_size, encoding.user_size
        )
        scores = self.actor(torch.from_numpy(inputs))[:, 0].clamp(max=HIGHEST_SCORE)
        return Kinds(scores, torch.from_numpy(users), kind_at)

    def predict_values(self, obs: PyTorchObs) -> torch.Tensor:
        return self.network_values(obs) + torch.from_numpy(self.linear_values(obs)).float()[:, None]

    def linear_values(self, obs: Any) -> NDArray[np.float64]:
        coefficients = np.zeros(0) if self.trend is None else self.trend.numpy()
        return linear_values(self.basis, coefficients, group_counts(self.encoding, self._rows(obs)))

    def network_values(self, obs: Any) -> torch.Tensor:
        inputs = summaries(self.encoding, self._rows(obs), self.encoding.summary_size)
        return self.critic(torch.from_numpy(inputs))
