"""What can be read off a Stable-Baselines3 model: its views, its wrappers and its probabilities."""

import sys
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from gym_flowsched.envs import Views
from gym_flowsched.envs.policies import as_array
from gym_flowsched.envs.views import ACTIONS, OBSERVATIONS, ORIGIN, layout_text
from gym_flowsched.errors import ON_COMMAND_LINE, FlowSchedError
from gym_flowsched.scenario import Scenario

_LIBRARIES = ("stable_baselines3.", "sb3_contrib.", "gym_flowsched.")
_GIVE_THE_ENVIRONMENT = (
    "Give compare the environment that it was trained in, wrappers and all, in place of the "
    "scenario."
)


def is_model(policy: Any) -> bool:
    return hasattr(policy, "observation_space") and hasattr(policy, "action_space")


def is_stock(policy: Any) -> bool:
    """Whether all the code that picks a model's actions is known to keep no hidden memory."""
    parts = policy, getattr(policy, "policy", policy)
    known = all(type(each).__module__.startswith(_LIBRARIES) for each in parts)
    return is_model(policy) and known and "predict" not in vars(policy)


def categorical(chances: NDArray[Any]) -> list[tuple[NDArray[Any], NDArray[Any]]]:
    return [(column, np.full(len(column), action)) for action, column in enumerate(chances.T)]


def mixture_of(model: Any) -> Callable[..., Any] | None:
    """The chances of a stock model's discrete actions, where it has no state."""
    network = getattr(model, "policy", model)
    if not is_stock(model) or hasattr(network, "lstm_actor"):
        return None

    def exploring(observations: Any, _: Any) -> Any:
        greedy, count = model.predict(observations, deterministic=True)[0], model.action_space.n
        rate = model.exploration_rate
        return categorical((1 - rate) * np.eye(count)[greedy] + rate / count)

    def sampling(observations: Any, masks: Any) -> Any:
        network.set_training_mode(False)
        options = {"action_masks": masks()} if "maskable" in _modules_of(network) else {}
        with sys.modules["torch"].no_grad():
            law = network.get_distribution(network.obs_to_tensor(observations)[0], **options)
        return categorical(as_array(law.distribution.probs))

    if hasattr(network, "get_distribution"):
        return sampling
    return exploring if hasattr(model, "exploration_rate") else None


def _modules_of(thing: Any) -> str:
    return " ".join(each.__module__ for each in type(thing).__mro__)


def views_of(scenario: Scenario, model: Any, given: Views | None, notes: list[str]) -> Views:
    """The views of a model that comes without its environment. Refuses one that needs wrappers."""
    origin = getattr(model.observation_space, ORIGIN, None)
    stated = given or (origin and Views(*origin["views"]))
    readings = [stated] if stated else [Views(*each) for each in product(OBSERVATIONS, ACTIONS)]
    readings = [each for each in readings if _fits(scenario, each, model)]
    if not readings:
        raise FlowSchedError(
            f"the policy takes observations of shape {model.observation_space.shape} and acts in "
            f"{model.action_space}, which fit no views of this scenario"
            f"{f' with {stated}' if stated else ''}. {_GIVE_THE_ENVIRONMENT}"
        )
    if len(readings) > 1:
        way = "--observation and --action" if ON_COMMAND_LINE.get() else "views="
        raise FlowSchedError(
            f"the policy's spaces fit both {readings[0]} and {readings[1]}; say which with {way}."
        )
    (views,) = readings
    if origin and Views(*origin["views"]) != views:
        notes.append(f"the model was trained with {Views(*origin['views'])}, not {views}.")
    if not hasattr(getattr(model, "policy", model), "set_training_mode"):
        return views
    has_own_spaces = model.observation_space.low.any() or model.action_space != views.action_space(
        scenario
    )
    if has_own_spaces or saw_other_observations(scenario, views, model):
        raise FlowSchedError(
            "the model was trained under a wrapper that changes observations or actions, such as "
            f"VecNormalize, and a saved model does not hold its wrappers. {_GIVE_THE_ENVIRONMENT}"
        )
    if origin:
        note_layout(scenario, origin["layout"], notes)
    else:
        notes.append(
            "the model does not record what it was trained on; check that this scenario has the "
            "same classes and capacities."
        )
    return views


def trained_layout(model: Any) -> str | None:
    return getattr(model.observation_space, ORIGIN, {}).get("layout")


def note_layout(scenario: Scenario, trained_on: str, notes: list[str]) -> None:
    if trained_on != layout_text(scenario):
        notes.append(
            f"the model was trained with {trained_on}, but this scenario has "
            f"{layout_text(scenario)}."
        )


def check_spaces(model: Any, seen: spaces.Space[Any], chosen: spaces.Space[Any]) -> None:
    if (model.observation_space.shape, _size(model.action_space)) != (seen.shape, _size(chosen)):
        raise FlowSchedError(
            f"the model takes observations of shape {model.observation_space.shape} and acts in "
            f"{model.action_space}, but the environment has {seen.shape} and {chosen}; give it "
            "the wrappers and options that the model was trained with."
        )


def saw_other_observations(scenario: Scenario, views: Views, model: Any) -> bool:
    """Whether the last observation that a model learned from is no raw one.

    Stable-Baselines3 saves it as `_last_obs`. Loading onto an environment clears that, but keeps
    `_last_original_obs`, which only a model under VecNormalize has.
    """
    last = getattr(model, "_last_obs", None)
    if last is None:
        return getattr(model, "_last_original_obs", None) is not None
    whole = (
        last if views.observation == "counts" else last.reshape(-1, views.width(scenario))[:, :2]
    )
    return bool((last < 0).any() or (whole % 1).any())


def _fits(scenario: Scenario, views: Views, model: Any) -> bool:
    sees = model.observation_space.shape == (views.observation_size(scenario),)
    return sees and _size(model.action_space) == _size(views.action_space(scenario))


def _size(space: spaces.Space[Any]) -> Any:
    return int(space.n) if isinstance(space, spaces.Discrete) else space.shape
