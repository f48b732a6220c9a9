"""One way to call anything that counts as a policy."""

import inspect
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from gym_flowsched.envs.views import ACTIONS, OBSERVATIONS, Views, counts_of
from gym_flowsched.errors import FlowSchedError
from gym_flowsched.scenario import Scenario


class FunctionPolicy:
    """A function from observations to actions, as a policy with `predict` and `views`.

    The function gets one observation at a time, or with `batched=True` an array of them, which is
    far faster.
    """

    def __init__(
        self, function: Callable[[Any], Any], views: Views | None = None, *, batched: bool = False
    ) -> None:
        self.function = function
        self.views = views or Views()
        self.batched = batched
        self.name = getattr(function, "__name__", type(function).__name__)

    def predict(
        self,
        observation: NDArray[np.float32],
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[Any], None]:
        batch = np.atleast_2d(observation)
        # Each answer is copied at once, as the function may reuse its array.
        answers = [np.array(self.function(each)) for each in ([batch] if self.batched else batch)]
        if len({answer.shape for answer in answers}) > 1:
            raise FlowSchedError(
                f"{self.name} gave actions of different shapes; score every place, empty or not."
            )
        actions = answers[0] if self.batched else np.array(answers)
        return (actions if np.ndim(observation) > 1 else actions[0]), None


class Actor:
    """A policy bound to a scenario: its `views`, and checked actions for batches of states."""

    def __init__(self, scenario: Scenario, policy: Any) -> None:
        if not hasattr(policy, "predict"):
            if not callable(policy):
                raise FlowSchedError(
                    f"{policy!r:.80} is not a policy; give a function, or an object with predict, "
                    "such as make_baseline returns."
                )
            batched = getattr(policy, "batched", False)
            policy = FunctionPolicy(policy, getattr(policy, "views", None), batched=batched)
        self.scenario, self.policy = scenario, policy
        self.views = getattr(policy, "views", None) or _views_from_spaces(scenario, policy)
        self.views.check(scenario)
        self._shape = self.views.action_space(scenario).shape or ()
        self._options = _predict_options(policy)
        self.state: Any = None

    def __call__(self, observations: NDArray[np.float32], first: bool = True) -> NDArray[Any]:
        """The deterministic actions. `first` begins an episode, for a policy with memory."""
        offered = {
            "state": None if first else self.state,
            "episode_start": np.full(len(observations), first),
            "deterministic": True,
        }
        if self.views.action == "group" and "action_masks" in self._options:
            occupied = counts_of(self.scenario, self.views, observations) > 0
            offered["action_masks"] = occupied | ~occupied.any(axis=1, keepdims=True)
        options = {name: value for name, value in offered.items() if name in self._options}
        answer = self.policy.predict(observations, **options)
        if not (isinstance(answer, tuple) and len(answer) == 2):
            raise FlowSchedError("the policy's predict must return a pair: (actions, None).")
        actions, self.state = answer
        return self._checked(actions, len(observations))

    def mixture(self, observations: NDArray[np.float32]) -> Iterable[tuple[Any, NDArray[Any]]]:
        """The policy's (probability, actions) pairs: one, unless it declares a `mixture`."""
        if not hasattr(self.policy, "mixture"):
            return [(1.0, self(observations))]
        pairs = self.policy.mixture(observations)
        return ((chance, self._checked(each, len(observations))) for chance, each in pairs)

    def _checked(self, actions: Any, count: int) -> NDArray[Any]:
        actions = np.asarray(actions)
        if actions.shape != (count, *self._shape) or actions.dtype.kind not in "biuf":
            raise FlowSchedError(
                f"the policy gave {actions.dtype} actions of shape {actions.shape[1:]}, but "
                f"action={self.views.action!r} takes numbers of shape {self._shape}."
            )
        if np.isnan(actions).any():
            raise FlowSchedError("the policy gave a NaN score; every score must be a number.")
        if not self._shape and not np.isin(actions, range(self.scenario.groups)).all():
            raise FlowSchedError(
                f"the policy must give a group from 0 to {self.scenario.groups - 1}."
            )
        return actions


def _predict_options(policy: Any) -> set[str]:
    """The keywords that the policy's `predict` takes."""
    parameters = inspect.signature(policy.predict).parameters
    takes_any = any(each.kind == each.VAR_KEYWORD for each in parameters.values())
    return {*parameters, *(("state", "episode_start", "deterministic") if takes_any else ())}


def _views_from_spaces(scenario: Scenario, policy: Any) -> Views:
    """The views whose spaces have the shapes of a Stable-Baselines3 model's; else the default."""
    if not (hasattr(policy, "observation_space") and hasattr(policy, "action_space")):
        return Views()
    for views in (Views(seen, chosen) for seen in OBSERVATIONS for chosen in ACTIONS):
        sees = policy.observation_space.shape == (views.observation_size(scenario),)
        if sees and _size(policy.action_space) == _size(views.action_space(scenario)):
            if views.action != "group" and scenario.groups == scenario.places:
                raise FlowSchedError(
                    "there are as many places as groups, so the policy's spaces do not tell its "
                    "action kind; set policy.views to the environment's views."
                )
            return views
    raise FlowSchedError(
        f"the policy takes observations of shape {policy.observation_space.shape} and acts in "
        f"{policy.action_space}, which fit no views of this scenario. If it was trained with "
        "features, set policy.views to the environment's views."
    )


def _size(space: spaces.Space[Any]) -> Any:
    return int(space.n) if isinstance(space, spaces.Discrete) else space.shape
