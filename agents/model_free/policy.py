"""A permutation-equivariant policy network: one network scores every user, and M are picked."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import create_mlp
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from gym_flowsched._util.torch_threads import FUSED_ADAM
from gym_flowsched.agents.model_free import kernels, picking
from gym_flowsched.agents.model_free.inputs import (
    Encoder,
    QueueInputs,
    has_numbers,
    suits_kernels,
)
from gym_flowsched.agents.model_free.layout import Layout
from gym_flowsched.errors import FlowSchedError

_REVISION = 2


class UserScoringPolicy(ActorCriticPolicy):
    """For `PPO` or `A2C`, with the default observation and action.

    The actor has an output for each group, for each class and for everyone, and a user's score is
    the sum of its three. `ent_coef` weighs a penalty on the variance of a slot's scores.

    Args:
        observation_space: That of `observation="users"`, with any features.
        action_space: That of `action="scores"`.
        lr_schedule: As for any policy.
        places: The capacity of each class. Our environments' spaces state it.
        servers: How many users are served in a slot. They state this too.
        **kwargs: `net_arch`, `activation_fn`, `ortho_init`, `optimizer_class` and
            `optimizer_kwargs`, as for `MlpPolicy`.
    """

    revision: Tensor | None
    """None with weights of version 0.3, whose networks have fewer inputs."""

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        *,
        places: Sequence[int] | None = None,
        servers: int | None = None,
        **kwargs: Any,
    ) -> None:
        self.layout = Layout(observation_space, places, servers)
        self.inputs = QueueInputs(observation_space, places)
        if action_space.shape != self.layout.place_class.shape or self.layout.servers < 1:
            raise FlowSchedError('this policy needs action="scores", and servers of 1 or more.')
        if kwargs.get("use_sde"):
            raise FlowSchedError(
                "this policy draws users, and has no Gaussian noise; drop use_sde."
            )
        self.servers = min(self.layout.servers, len(self.layout.place_class))
        if kwargs.get("net_arch") is None:
            kwargs["net_arch"] = {"pi": [32, 32], "vf": [32]}
        kwargs.setdefault("optimizer_kwargs", {})
        kwargs.setdefault("activation_fn", nn.SiLU)
        super().__init__(observation_space, action_space, lr_schedule, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        self.encoder = Encoder(self.layout)
        self.register_buffer("revision", torch.tensor(_REVISION))
        self._first_rate = lr_schedule(1)
        self._build_networks()

    def _build_networks(self) -> None:
        summary, inputs = self.encoder(*self._rows(torch.zeros(self.observation_space.shape or ())))
        layers = self.net_arch
        if not isinstance(layers, dict):
            layers = {"pi": layers, "vf": layers}
        sizes = {"pi": (inputs.shape[2], self.inputs.labels.shape[1]), "vf": (summary.shape[1], 1)}
        self.actor, self.critic = (
            nn.Sequential(*create_mlp(*sizes[key], layers.get(key, []), self.activation_fn))
            for key in sizes
        )
        for network in (self.actor, self.critic) if self.ortho_init else ():
            network[:-1].apply(lambda layer: self.init_weights(layer, gain=1.4))
            self.init_weights(network[-1], gain=0.01)
        options = {"lr": self._first_rate} | self.optimizer_kwargs
        if self.optimizer_class is torch.optim.Adam:
            can_fuse = FUSED_ADAM and not options.get("foreach")
            options = {"betas": (0.9, 0.99), "fused": can_fuse} | options
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def load_state_dict(self, state_dict: Mapping[str, Any], *args: Any, **kwargs: Any) -> Any:
        """Weights of version 0.3 get the networks of then, whatever `policy_kwargs` said."""
        is_old = "revision" not in state_dict and "actor.0.weight" in state_dict
        if is_old and self.revision is not None:
            device = self.device
            self.revision, self.activation_fn = None, nn.SiLU
            self.optimizer_class, self.optimizer_kwargs = torch.optim.Adam, {}
            self.cpu()._build_networks()
            self.to(device)
        return super().load_state_dict(state_dict, *args, **kwargs)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = {"places": self.layout.places.tolist(), "servers": self.layout.servers}
        return super()._get_constructor_parameters() | own

    def _rows(self, observations: Any) -> tuple[Any, bool]:
        """The rows, and whether the networks take the mix of users that is present."""
        rows = self.layout.rows(observations)
        return (rows, False) if self.revision is None else (self.layout.dated(rows), True)

    def _scores(self, inputs: Tensor) -> Tensor:
        outputs = self.actor(inputs)
        return (outputs * inputs[..., -outputs.shape[-1] :]).sum(-1)

    def _plain(self, observations: Tensor) -> tuple[picking.Picks, Tensor]:
        rows, with_mix = self._rows(observations.to(self.encoder.scales.dtype))
        summary, inputs = self.encoder(rows, with_mix)
        picks = picking.Picks(self._scores(inputs), self.encoder.alike(rows), self.servers)
        return picks, self.critic(summary)

    def _compiled(self, observations: Tensor) -> tuple[kernels.Kinds, Tensor, Tensor]:
        """The kinds of user, their scores, and the critic's inputs."""
        array = observations.numpy()
        self.layout.check(array)
        rows, with_mix = self._rows(array)
        layout = self.layout
        kinds, summary, inputs = kernels.encode(
            np.ascontiguousarray(rows), layout.places, layout.conditions, with_mix
        )
        return kinds, self._scores(torch.from_numpy(inputs)), torch.from_numpy(summary)

    def get_distribution(self, obs: Any) -> picking.Picks:
        """The distribution of the users to serve. Its `probs` has each one's probability."""
        if has_numbers(obs):
            self.layout.check(obs)
        return self._plain(obs)[0]

    def predict_values(self, obs: Any) -> Tensor:
        return self.critic(self._compiled(obs)[2]) if suits_kernels(obs) else self._plain(obs)[1]

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        if not deterministic:
            return self(observation)[0]
        if not suits_kernels(observation):
            return self.get_distribution(observation).mode()
        kinds, scores, _ = self._compiled(observation)
        padded = torch.cat([picking.squashed(scores), scores.new_full((1,), -1.0)])
        return padded[torch.from_numpy(kinds.at)]

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        if deterministic or torch.is_grad_enabled() or not suits_kernels(obs):
            if has_numbers(obs) and not deterministic:
                self.layout.check(obs)
            picks, values = self._plain(obs)
            actions = picks.get_actions(deterministic)
            return actions, values, picks.log_prob(actions)
        kinds, scores, summary = self._compiled(obs)
        uniforms = torch.rand(len(summary), self.servers).numpy()
        actions, log_probs = picking.draw(kinds, scores.numpy(), self.servers, uniforms)
        return torch.from_numpy(actions), self.critic(summary), torch.from_numpy(log_probs)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Values, exact log-probabilities, and the bonus that stands in for the entropy.

        The bonus is minus the variance of a slot's scores. Near the uniform policy that is the
        entropy up to a scale, but unlike the entropy its pull does not vanish once a user is never
        picked, so the policy can leave the cμ rule that an untrained critic first leads it to.
        It fades with the learning rate, so that the policy ends near its deterministic form.
        """
        fading = self.optimizer.param_groups[0]["lr"] / (self._first_rate or 1)
        if not suits_kernels(obs):
            picks, values = self._plain(obs)
            return values, picks.log_prob(actions), -fading * picks.spread()
        kinds, scores, summary = self._compiled(obs)
        found = picking.assess(kinds, scores.detach().numpy(), self.servers, actions.numpy())
        figures, slopes = map(torch.from_numpy, found)
        # Adding zeros with the kernel's slopes gives its figures their gradients.
        zeros = slopes * (scores - scores.detach())
        log_probs, spreads = figures.index_add(1, torch.from_numpy(kinds.slots), zeros)
        return self.critic(summary), log_probs, -fading * spreads
