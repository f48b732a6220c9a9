"""What a policy is, and a plain function as one."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from gym_flowsched.envs.views import Views
from gym_flowsched.errors import FlowSchedError

UNSTATED_VIEWS = Views()
"""The default views, where nobody asked for them. Those of an environment then take their place."""


class Policy(Protocol):
    """Anything with Stable-Baselines3's `predict`. It may leave out arguments that it ignores.

    These attributes are optional:

    - `views`: the `Views` that it expects, if they are not the default ones.
    - `name`: its label in tables.
    - `memoryless = True`: it is a fixed function of the observation, and need not be checked.
    - `mixture(observations)`: a random policy yields its `(probability, actions)` pairs, and can
      then be evaluated exactly.
    """

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """The actions for a batch of observations, and the state to pass back, or None."""


class FunctionPolicy:
    """A function from observations to actions, as a `Policy`.

    Args:
        function: Takes an observation, and returns an action.
        views: The observation and action that it uses, if not the default ones.
        batched: It takes an array of observations at once, which is far faster.

    Example:
        ```python
        longest_first = FunctionPolicy(lambda n: n, Views("counts", "group_scores"), batched=True)
        ```
    """

    def __init__(
        self, function: Callable[[Any], Any], views: Views | None = None, *, batched: bool = False
    ) -> None:
        self.function = function
        self.views = views or getattr(function, "views", None) or UNSTATED_VIEWS
        self.batched = batched
        self.name = getattr(function, "__name__", type(function).__name__)
        for attribute in ("mixture", "memoryless"):
            if hasattr(function, attribute):
                setattr(self, attribute, getattr(function, attribute))

    def predict(
        self,
        observation: NDArray[np.float32],
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[Any], None]:
        actions = self.actions(np.atleast_2d(observation))
        return (actions if np.ndim(observation) > 1 else actions[0]), None

    def actions(self, batch: Any) -> NDArray[Any]:
        # Each answer is copied at once, as the function may reuse its array.
        answers = [
            as_array(self.function(each)) for each in ([batch] if self.batched else rows(batch))
        ]
        if len({answer.shape for answer in answers}) > 1:
            raise FlowSchedError(
                f"{self.name} gave actions of different shapes; score every place, empty or not."
            )
        return answers[0] if self.batched else np.array(answers)


def as_array(answer: Any) -> NDArray[Any]:
    """A copy of actions that may be a tensor, or the pair that `predict` returns."""
    if isinstance(answer, tuple) and len(answer) == 2 and answer[1] is None:
        answer = answer[0]
    if hasattr(answer, "detach"):
        answer = answer.detach().cpu().numpy()
    try:
        return np.array(answer)
    except ValueError:
        raise FlowSchedError(
            f"the policy gave {answer!r:.60}, which is no array of actions. To pass a state on, "
            "give an object with predict."
        ) from None


def rows(batch: Any) -> list[Any]:
    """The observations of a batch, which a wrapper may have made a dict of arrays."""
    if not isinstance(batch, Mapping):
        return list(batch)
    return [dict(zip(batch, each, strict=True)) for each in zip(*batch.values(), strict=True)]


def batch_of(observations: list[Any]) -> Any:
    if not isinstance(observations[0], Mapping):
        return np.array(observations)
    return {key: np.array([each[key] for each in observations]) for key in observations[0]}
