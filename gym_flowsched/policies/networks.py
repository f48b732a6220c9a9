"""A bare torch module as a policy. Importing this loads torch."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from gym_flowsched.envs.policies import as_array
from gym_flowsched.errors import FlowSchedError
from gym_flowsched.policies.models import categorical


class Network:
    """Calls a module, or one of its methods, in evaluation mode and without gradients.

    It may return actions, a distribution of them, or for group actions a logit for each group. Of
    a tuple, such as actions and values, the first entry counts.
    """

    def __init__(self, policy: Any, is_discrete: bool, deterministic: bool) -> None:
        self._call, self._is_discrete, self._deterministic = policy, is_discrete, deterministic
        self._module: torch.nn.Module = getattr(policy, "__self__", policy)
        if policy is self._module and type(policy).forward is torch.nn.Module.forward:
            parts = ", ".join(name for name, _ in policy.named_children())
            raise FlowSchedError(
                f"{type(policy).__name__} has no forward; give the method or the part of it that "
                f"maps observations to actions. Its parts are: {parts}."
            )
        self._like = next(self._module.parameters(), torch.empty(0))

    def act(self, observations: Any, *_: Any) -> tuple[NDArray[Any], None]:
        output = self._output(observations)
        if isinstance(output, torch.distributions.Distribution):
            output = output.mode if self._deterministic else output.sample()
        elif self._is_logits(output):
            logits = torch.distributions.Categorical(logits=output, validate_args=False)
            output = output.argmax(dim=1) if self._deterministic else logits.sample()
        return as_array(output), None

    def mixture(self) -> Callable[..., Any] | None:
        if self._deterministic or not self._is_discrete:
            return None

        def pairs(observations: Any, _: Any) -> Any:
            output = self._output(observations)
            if isinstance(output, torch.distributions.Categorical):
                return categorical(as_array(output.probs))
            if self._is_logits(output):
                return categorical(as_array(output.softmax(dim=1)))
            return [(1.0, as_array(output))]

        return pairs

    def _is_logits(self, output: Any) -> bool:
        is_table = torch.is_tensor(output) and output.ndim == 2 and output.is_floating_point()
        return self._is_discrete and is_table

    def _output(self, observations: Any) -> Any:
        def tensor(array: Any) -> torch.Tensor:
            return torch.as_tensor(array, dtype=self._like.dtype, device=self._like.device)

        is_dict = isinstance(observations, Mapping)
        given = {k: tensor(v) for k, v in observations.items()} if is_dict else tensor(observations)
        training = [each for each in self._module.modules() if each.training]
        try:
            for each in training:
                each.training = False
            with torch.no_grad():
                output = self._call(given)
        except RuntimeError as error:
            raise FlowSchedError(
                f"the network fails on observations of shape {np.shape(observations)[1:]}: "
                f"{error}. Give the environment that it was trained in, or its views."
            ) from error
        finally:
            for each in training:
                each.training = True
        return output[0] if isinstance(output, tuple) else output
