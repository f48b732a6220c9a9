"""A bare torch module as a policy. Importing this loads torch."""

import re
from collections.abc import Mapping
from functools import partial
from typing import Any

import torch
from gymnasium import spaces

from gym_flowsched.envs.policies import as_array, map_arrays
from gym_flowsched.errors import FlowSchedError
from gym_flowsched.policies import models

_ROWS_TO_TELL_A_SOFTMAX = 16


class Network:
    """Calls a module, or one of its methods, in evaluation mode and without gradients.

    It may return actions, a distribution of them, or for discrete actions a logit for each. Of a
    tuple, such as actions and values, the first entry counts. All else is refused.
    """

    def __init__(self, policy: Any, space: Any, deterministic: bool, notes: list[str]) -> None:
        self._call, self._space, self._deterministic = policy, space, deterministic
        self._module: Any = getattr(policy, "__self__", policy)
        forward = policy.forward if policy is self._module else policy
        if getattr(forward, "__func__", None) is torch.nn.Module.forward:
            names = [*dict(policy.named_children()), *vars(type(policy))]
            likely = [each for each in names if re.search(r"(^|_)(act|pi$|policy)", each)]
            raise FlowSchedError(
                f"{type(policy).__name__} has no forward. Give its part or method that maps "
                f"observations to actions{', such as: ' * bool(likely)}{', '.join(likely)}."
            )
        self.parameters, self._notes = models.later_parameters(forward), notes
        if "deterministic" in self.parameters:
            self._call = partial(policy, deterministic=deterministic)
        self._state = models.state_parameter(self.parameters)
        self._like = next(self._module.parameters(), torch.empty(0))
        self._choices = int(space.n) if isinstance(space, spaces.Discrete) else None
        self._rows_of_probabilities = 0.0
        self.mixture = self._mixture if self._choices and not deterministic else None

    def act(self, observations: Any) -> tuple[Any, None]:
        output = self._output(observations)
        if isinstance(output, torch.distributions.Distribution):
            output = output.mode if self._deterministic else output.sample()
        elif self._is_logits(output):
            output = output.argmax(dim=1)
        return as_array(output), None

    def _mixture(self, observations: Any, _: Any) -> Any:
        output = self._output(observations)
        if isinstance(output, torch.distributions.Categorical):
            return models.categorical(as_array(output.probs))
        if isinstance(output, torch.distributions.Distribution):
            raise FlowSchedError("the network's distribution must be a Categorical.")
        if not self._is_logits(output):
            return [(1.0, as_array(output).reshape(-1))]
        sums_to_one = (output >= 0).all() and ((output.sum(dim=1) - 1).abs() < 1e-3).all()
        self._rows_of_probabilities += len(output) if sums_to_one else -torch.inf
        if self._rows_of_probabilities >= _ROWS_TO_TELL_A_SOFTMAX:
            raise FlowSchedError(
                "the network's outputs look like probabilities, not logits. Drop its softmax, or "
                "return torch.distributions.Categorical(probs=...)."
            )
        return models.categorical(as_array(output.softmax(dim=1)))

    def _is_logits(self, output: Any) -> bool:
        if not (self._choices and torch.is_tensor(output) and output.ndim == 2):
            return False
        if output.is_floating_point() and output.shape[1] != self._choices:
            raise FlowSchedError(
                f"the network gives {output.shape[1]} numbers for each observation, but there are "
                f"{self._choices} actions. Return a logit for each, or integer actions, and in a "
                "tuple put those first."
            )
        return output.is_floating_point()

    def _output(self, observations: Any) -> Any:
        like = {"dtype": self._like.dtype, "device": self._like.device}
        modes = [(each, getattr(each, "training", False)) for each in self._module.modules()]
        modes = modes if any(is_training for _, is_training in modes) else []
        try:
            if modes:
                self._module.eval()
            with torch.no_grad():
                output = self._call(map_arrays(lambda a: torch.as_tensor(a, **like), observations))  # type: ignore[arg-type]
        except Exception as error:
            shape = map_arrays(lambda each: tuple(each.shape[1:]), observations)
            raise FlowSchedError(
                f"the network fails on observations of shape {shape}: {error!r:.200}. Give the "
                "environment that it was trained in, or set its attribute views, or give a "
                "function that calls it."
            ) from error
        finally:
            for each, is_training in modes:  # parents first, as they set their children's
                each.train(is_training)
        if isinstance(output, Mapping) and not isinstance(self._space, spaces.Dict):
            raise FlowSchedError(f"the network gives a dict of {[*output]}; return one entry.")
        if not isinstance(output, tuple | list):
            if self._state:
                self._note(f"the network's argument {self._state!r} is left at its default.")
            return output
        first, *others = (each for each in output if each is not None)
        if others and self._state:
            choice = "y.argmax(1)" if self._choices else "y"
            raise FlowSchedError(
                f"the network may return a state, to be passed back as {self._state!r}. If so, "
                "give compare this class:\nclass Policy:\n    @torch.no_grad()\n"
                "    def predict(self, x, state=None): y, state = network(torch.as_tensor(x), "
                f"*[state] * (state is not None)); return {choice}, state"
            )
        self._check_first(first, [each for each in others if torch.is_tensor(each)])
        return first

    def _check_first(self, first: Any, others: list[torch.Tensor]) -> None:
        if not (torch.is_tensor(first) and first.is_floating_point()):
            return
        if first.ndim == 1 and any(each.ndim == 2 for each in others):
            raise FlowSchedError("the network seems to return a value first; put the action first.")
        if first.ndim == 2 and any(each.shape == first.shape for each in others):
            self._note("the network returns several tensors of one shape, and the first counts.")

    def _note(self, note: str) -> None:
        if note not in self._notes:
            self._notes.append(note)
