"""Inspecting a trained policy: its signature, action probabilities and signs of wrappers."""

import inspect
import sys
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from gym_flowsched.envs import Views
from gym_flowsched.envs.policies import as_array
from gym_flowsched.errors import FlowSchedError
from gym_flowsched.policies.stack import Stack, library_names, overrides
from gym_flowsched.scenario import Scenario

_NO_STATE = ("action", "mask", "info", "determin", "temperature", "episode_start")
_MOST_RESETS = 4


def later_parameters(function: Any) -> dict[str, inspect.Parameter]:
    """Those after the observation, but for any that the user has bound."""
    if schema := getattr(function, "schema", None):  # TorchScript, whose first is self
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        return {each.name: inspect.Parameter(each.name, kind) for each in schema.arguments[2:]}
    try:
        later = [*inspect.signature(function).parameters.items()][1:]
        bound = function.keywords if isinstance(function, partial) else ()
        return {name: each for name, each in later if name not in bound}
    except (TypeError, ValueError):
        return {}


def state_parameter(parameters: Mapping[str, inspect.Parameter]) -> str | None:
    """The first that could take a recurrent state."""
    for name, each in parameters.items():
        is_named = each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        if is_named and type(each.default) is not bool and not any(w in name for w in _NO_STATE):
            return name
    return None


def is_model(policy: Any) -> bool:
    names = ("observation_space", "action_space")
    return all(isinstance(getattr(policy, name, None), spaces.Space) for name in names)


def categorical(probabilities: NDArray[Any]) -> list[tuple[NDArray[Any], NDArray[Any]]]:
    return [(column, np.full(len(column), action)) for action, column in enumerate(probabilities.T)]


def mixture_of(model: Any) -> Callable[..., Any] | None:
    """The probabilities with which Stable-Baselines3's own `predict` samples a discrete action."""
    network = getattr(model, "policy", model)
    if getattr(model, "use_sde", False) or getattr(network, "use_sde", False):
        raise FlowSchedError(
            "predict never redraws gSDE's noise, so its samples are not those of training. Judge "
            "the deterministic policy, or give a function that calls model.policy.reset_noise."
        )
    names = library_names(network)
    if not ("BasePolicy" in names and library_names(model) and is_model(model)):
        return None
    is_own = any(overrides(each, "predict", "_predict") for each in (model, network))
    is_recurrent = hasattr(network, "lstm_actor")
    if is_own or is_recurrent or not isinstance(model.action_space, spaces.Discrete):
        return None

    def exploring(observations: Any, _: Any) -> Any:
        greedy, count = model.predict(observations, deterministic=True)[0], model.action_space.n
        rate = model.exploration_rate
        return categorical((1 - rate) * np.eye(count)[greedy] + rate / count)

    def sampling(observations: Any, masks: Any) -> Any:
        network.set_training_mode(False)
        options = {"action_masks": masks()} if "MaskableActorCriticPolicy" in names else {}
        with sys.modules["torch"].no_grad():
            found = network.get_distribution(network.obs_to_tensor(observations)[0], **options)
        return categorical(as_array(found.distribution.probs))

    if hasattr(network, "get_distribution"):
        return sampling
    return exploring if hasattr(model, "exploration_rate") else None


def saw_other_observations(scenario: Scenario, views: Views, model: Any) -> bool:
    """Whether the last observation that a model learned from is no raw one.

    Stable-Baselines3 saves it as `_last_obs`. Loading onto an environment clears that, but keeps
    `_last_original_obs`, which an on-policy model has only under VecNormalize.
    """
    last, original = _last_observations(model)
    if last is None and original is not None and not hasattr(model, "buffer_size"):
        return True
    return not _may_be_raw(scenario, views, original if last is None else last)


def normalisation_note(scenario: Scenario, model: Any, stack: Stack) -> str | None:
    """Why the stack's VecNormalize, or its lack of one, does not fit the model's training."""
    views, (last, original) = stack.options.views, _last_observations(model)
    layer = next((e for e in stack.first_chain if "VecNormalize" in library_names(e)), None)
    if layer is None:
        had_one = original is not None
        if hasattr(model, "buffer_size"):
            had_one &= _may_be_raw(scenario, views, original) > _may_be_raw(scenario, views, last)
        note = "the model was trained under VecNormalize, but this environment has no such wrapper."
        return note if had_one else None
    if not (
        layer.norm_obs and getattr(model, "num_timesteps", 0) and hasattr(layer.obs_rms, "var")
    ):
        return None
    is_alone = layer is stack.top and last is not None and last.shape[1:] == layer.obs_rms.var.shape
    if is_alone and original is not None and _may_be_raw(scenario, views, original):
        raw = np.where(abs(last) < layer.clip_obs, layer.unnormalize_obs(last), 0)
        if _may_be_raw(scenario, views, raw, tolerance=0.05):
            return None
        return (
            "the statistics of this VecNormalize do not seem to be those that the model last "
            "trained with; open the saved ones with VecNormalize.load."
        )
    return _note_on_counts(model, layer)


def _note_on_counts(model: Any, layer: Any) -> str | None:
    """Training shows a VecNormalize one observation for each step, and one at each reset."""
    seen, steps = layer.obs_rms.count, model.num_timesteps
    last, original = _last_observations(model)
    # Each call of learn counts its steps from 0, but the model's own layer goes on counting.
    is_its_own = last is not None and getattr(model, "_vec_normalize_env", None) is layer
    copies = len(original) if isinstance(original, np.ndarray) else layer.num_envs
    most = np.inf if is_its_own else 1.01 * steps + _MOST_RESETS * copies
    if 0.99 * steps <= seen <= most:
        return None
    return (
        f"this VecNormalize has seen {seen:,.0f} observations, but the model trained for {steps:,} "
        "steps, so the statistics may not be those of its training. Unless they are, open the "
        "saved ones with VecNormalize.load."
    )


def _last_observations(model: Any) -> tuple[Any, Any]:
    last, original = (getattr(model, name, None) for name in ("_last_obs", "_last_original_obs"))
    return last if isinstance(last, np.ndarray) else None, original


def _may_be_raw(scenario: Scenario, views: Views, seen: Any, tolerance: float = 0.0) -> bool:
    if seen is None:
        return True
    if np.shape(seen)[1:] != (views.observation_size(scenario),):
        return False
    whole = (
        seen if views.observation == "counts" else seen.reshape(-1, views.width(scenario))[:, :2]
    )
    return bool((abs(whole - np.rint(whole).clip(0)) <= tolerance).all())
