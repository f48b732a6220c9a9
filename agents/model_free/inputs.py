"""Network inputs from "users" observations, in plain torch: any device runs and exports them.

`kernels` works out the same numbers faster, for training on the CPU.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import Tensor, nn

from gym_flowsched.agents.model_free import kernels
from gym_flowsched.agents.model_free.layout import (
    COMPLETION,
    CONDITION,
    FIRST_FEATURE,
    HOLDING_COST,
    PRESENT,
    Layout,
)


class Queues(NamedTuple):
    """A batch of slots."""

    pooled: NDArray[np.float32]
    """By [slot, group, term]: the number of users, then the sums of their features' terms."""
    lengths: NDArray[np.float32]
    """By [slot, class]: the number of users."""
    summary: NDArray[np.float32]
    """By [slot, input]: both of the above, scaled for a network."""


class Users(NamedTuple):
    """The users of a batch of slots, with those of a slot that look alike as one *kind*."""

    inputs: NDArray[np.float32]
    """By [kind, input]: the slot's summary, the kind's own numbers, and last its `labels`."""
    numbers: NDArray[np.float32]
    at: NDArray[np.int64]
    """By [slot, place], the kind there; −1 for an empty place."""


class QueueInputs:
    """Turns observations into inputs for a network of your own, as NumPy arrays.

    Args:
        observation_space: That of an environment with `observation="users"`.
        places: The capacity of each class. Our environments' spaces state it.
    """

    def __init__(
        self, observation_space: spaces.Space[Any], places: Sequence[int] | None = None
    ) -> None:
        self.layout = Layout(observation_space, places)
        self.places = self.layout.places
        self.labels = _labels(self.layout)
        """By [group, label]: one-hot for the group, one-hot for its class, and a constant."""

    def _rows(self, observations: ArrayLike) -> NDArray[np.float32]:
        return self.layout.rows(np.ascontiguousarray(observations, np.float32))

    def queues(self, observations: ArrayLike) -> Queues:
        """The inputs of whole slots."""
        kinds = kernels.find_kinds(self._rows(observations), self.places, self.layout.conditions)
        return Queues(*kernels.summarise(kinds, self.places, self.layout.conditions, 0))

    def users(self, observations: ArrayLike) -> Users:
        """The inputs of single users."""
        rows, conditions = self._rows(observations), self.layout.conditions
        kinds, _, inputs = kernels.encode(rows, self.places, conditions, False)
        return Users(inputs, kinds.users, kinds.at)


class QueueExtractor(BaseFeaturesExtractor):
    """The summary of `QueueInputs` as the `features_extractor_class` of any `MlpPolicy`.

    Args:
        observation_space: That of an environment with `observation="users"`.
        places: The capacity of each class. Our environments' spaces state it.
    """

    def __init__(
        self, observation_space: spaces.Space[Any], places: Sequence[int] | None = None
    ) -> None:
        inputs = QueueInputs(observation_space, places)
        empty = inputs.queues(np.zeros(observation_space.shape or ()))
        super().__init__(observation_space, empty.summary.shape[1])
        self.inputs, self.encoder = inputs, Encoder(inputs.layout)

    def forward(self, observations: Tensor) -> Tensor:
        if has_numbers(observations):
            self.inputs.layout.check(observations)
        if suits_kernels(observations):
            return torch.from_numpy(self.inputs.queues(observations.numpy()).summary)
        return self.encoder(self.inputs.layout.rows(observations), with_mix=False)[0]


class Encoder(nn.Module):
    """From rows to the inputs of each slot and of each place. It has nothing to learn."""

    place_class: Tensor
    places: Tensor
    labels: Tensor
    scales: Tensor

    def __init__(self, layout: Layout) -> None:
        super().__init__()
        self.conditions = layout.conditions
        tables = {
            "place_class": torch.tensor(layout.place_class),
            "places": torch.tensor(layout.places).float(),
            "labels": torch.tensor(_labels(layout)).float(),
            "scales": torch.tensor(kernels.SCALES),
        }
        for name, table in tables.items():
            self.register_buffer(name, table, persistent=False)

    def forward(self, rows: Tensor, with_mix: bool) -> tuple[Tensor, Tensor]:
        present = (rows[..., PRESENT, None] != 0).to(rows.dtype)
        condition = rows[..., CONDITION].long().clamp(0, self.conditions - 1)
        labels = self.labels[self.place_class * self.conditions + condition]
        completion, cost = rows[..., COMPLETION, None].abs(), rows[..., HOLDING_COST, None].abs()
        rates = 1 + (torch.cat([completion, completion * cost], 2) + kernels.TINY).log() / 3
        terms = rows[..., :0]
        if rows.shape[2] > FIRST_FEATURE:
            terms = (-rows[..., FIRST_FEATURE:, None].abs() / self.scales).exp().flatten(2)

        members = present * labels[..., : len(self.labels)]
        pooled = members.transpose(1, 2) @ torch.cat([present, terms], 2)
        lengths = pooled[..., 0].reshape(-1, len(self.places), self.conditions).sum(2)
        users = lengths.sum(1, keepdim=True)
        # The offsets put a usual queue near zero.
        room = 2 / (1 + self.places - lengths)
        by_class = torch.stack([lengths.log1p() - 0.8, lengths / 4 - 0.5, room], 2)
        parts = [pooled.flatten(1).log1p() - 0.4, users.log1p() - 1.4, by_class.flatten(1)]
        if with_mix:
            goodness = condition[..., None] / max(self.conditions - 1, 1)
            own = torch.cat([rates, cost, 1 / (completion + kernels.SLOWEST), goodness], 2)
            sums, count = (present * own).sum(1), users.clamp(min=1)
            means = [sums[:, :2] / count, (sums[:, 2:3] / count + kernels.TINY).log()]
            mix = torch.cat([*means, sums[:, 3:4].log1p() / 2 - 2, sums[:, 4:].log1p() - 0.5], 1)
            parts.append(mix * (users > 0))
        summary = torch.cat(parts, 1)
        shared = summary[:, None].expand(-1, rows.shape[1], -1)
        own_queue = by_class[:, self.place_class]
        return summary, torch.cat([shared, own_queue, rates, 2 * terms - 1, labels], 2)

    def alike(self, rows: Tensor) -> Tensor:
        """By [slot, place], the users of its kind (see `kernels.Kinds`); 0 for an empty place."""
        differs = (rows != rows.roll(1, 1)).any(2) | (self.place_class != self.place_class.roll(1))
        starts, present = differs.long(), (rows[..., PRESENT] != 0).to(rows.dtype)
        kinds = starts.cumsum(1) - starts[:, :1]
        return torch.zeros_like(present).scatter_add(1, kinds, present).gather(1, kinds)


def has_numbers(tensor: Tensor) -> bool:
    """False while torch records a graph, which can hold neither checks nor compiled code."""
    return not (torch.jit.is_tracing() or torch.compiler.is_compiling() or tensor.is_meta)


def suits_kernels(tensor: Tensor) -> bool:
    is_plain = tensor.is_cpu and tensor.dtype == torch.float32 and not tensor.requires_grad
    return is_plain and has_numbers(tensor)


def _labels(layout: Layout) -> NDArray[np.float64]:
    classes = np.eye(len(layout.places)).repeat(layout.conditions, axis=0)
    return np.hstack([np.eye(len(classes)), classes, np.ones((len(classes), 1))])
