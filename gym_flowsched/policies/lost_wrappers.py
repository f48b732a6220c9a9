"""Notes for a policy that is judged without wrappers that it may need, or that it was given."""

import contextlib
from typing import Any

import numpy as np

from gym_flowsched.envs import FlowSchedEnv, FlowSchedVectorEnv, Views
from gym_flowsched.errors import FlowSchedError
from gym_flowsched.policies import models
from gym_flowsched.policies.adapting import is_ours
from gym_flowsched.policies.fold_wrappers import stages_of
from gym_flowsched.policies.infer_views import GIVE_THE_ENVIRONMENT
from gym_flowsched.policies.stack import Stack, library_names
from gym_flowsched.policies.state_snapshot import Snapshot
from gym_flowsched.scenario import Scenario

_FEWEST_OBSERVATIONS = 30


def lost_wrapper_notes(
    scenario: Scenario, views: Views, policy: Any, given: Stack | None, used: Stack | None
) -> list[str]:
    if is_ours(policy):
        names = ", ".join(_wrappers(given))
        return [f"this package's own policies act beneath {names}."] if names else []
    try:
        return _notes_on_users_policy(scenario, views, policy, used)
    except Exception as error:  # they guess at the attributes of the user's objects
        return [f"the search for wrappers that it lacks failed, with {error!r:.200}."]


def _notes_on_users_policy(
    scenario: Scenario, views: Views, policy: Any, used: Stack | None
) -> list[str]:
    # A function or an object may call a model that it holds.
    layers = used.layers if used else []
    held = Snapshot([policy], layers).objects.values()
    learners = [each for each in held if "BaseAlgorithm" in library_names(each)]
    for model in learners or [policy] * models.is_model(policy):
        if note := _note_on_model(scenario, views, model, used):
            return [note]
    if used and _has_untaught_normaliser(used):
        return [
            "a normaliser among its wrappers has seen next to nothing, and is frozen so. Give the "
            "one from training, or step this one until its statistics have settled."
        ]
    held = Snapshot([policy], layers + learners).objects.values()
    if any(isinstance(each, FlowSchedEnv | FlowSchedVectorEnv) for each in held):
        return ["it holds an environment that is not being played. If it reads it, give that one."]
    return []


def _note_on_model(scenario: Scenario, views: Views, model: Any, used: Stack | None) -> str | None:
    present = _wrappers(used)
    with contextlib.suppress(FlowSchedError):
        trained = _wrappers(Stack(model.env)) if getattr(model, "env", None) else []
        if missing := ", ".join(name for name in trained if name not in present):
            return f"the model was trained under {missing}, but has no such wrapper here."
    if used and (note := models.normalisation_note(scenario, model, used)):
        return note
    if present or (used and any("VecNormalize" in library_names(each) for each in used.layers)):
        return None
    if "BasePolicy" in library_names(model):
        return (
            "a model's bare policy does not record its wrappers, and gets raw observations here. "
            f"{GIVE_THE_ENVIRONMENT}"
        )
    if models.saw_other_observations(scenario, views, model):
        return (
            "the model learned from observations that were changed, but has no such wrapper here."
        )
    return None


def _wrappers(stack: Stack | None) -> list[str]:
    """Those that may bear on the decisions."""
    return [type(each.layer).__name__ for each in stages_of(stack.first_chain)] if stack else []


def _has_untaught_normaliser(stack: Stack) -> bool:
    """Rewards reach a policy only through a wrapper that does not fold."""
    may_show_rewards = not all(stage.folds for stage in stages_of(stack.layers))
    for own in map(vars, stack.layers):
        names = ["obs_rms"] * own.get("norm_obs", True)
        names += ["return_rms", "ret_rms"] * (may_show_rewards and own.get("norm_reward", True))
        counts = (getattr(own.get(name), "count", np.inf) for name in names)
        if min(counts, default=np.inf) < stack.copies + _FEWEST_OBSERVATIONS:
            return True
    return False
