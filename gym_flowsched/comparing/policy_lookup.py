"""From a policy's name, or any object that counts as one, to a policy that is ready to act."""

import importlib
import inspect
import re
import sys
from collections.abc import Iterable, Mapping
from functools import reduce
from pathlib import Path
from typing import Any

from gym_flowsched.baselines import RULE_NAMES, Generalist, applicable_rules, make_baseline
from gym_flowsched.comparing.aliases import Policies, PolicyLike
from gym_flowsched.comparing.scenario_or_env import Setting
from gym_flowsched.envs import Views
from gym_flowsched.errors import FlowSchedError, unknown_name
from gym_flowsched.policies import Actor, is_saved, open_saved
from gym_flowsched.scenario import Scenario


def bind_policies(
    setting: Setting,
    policies: Policies | None,
    discount: float = 1.0,
    views: Views | None = None,
    deterministic: bool = True,
) -> dict[str, Actor]:
    """Policies by label, from one, a list or a dict. None means every rule that applies."""
    if policies is None:
        policies = applicable_rules(setting.scenario)
    if isinstance(policies, str | Path) or not isinstance(policies, Iterable) or callable(policies):
        policies = [policies]
    pairs = (
        policies.items()
        if isinstance(policies, Mapping)
        else ((policy_label(p), p) for p in policies)
    )
    named: dict[str, Actor] = {}
    for label, policy in pairs:
        name, number = str(label), 1
        while name in named:
            number += 1
            name = f"{label} ({number})"
        named[name] = bind_policy(policy, setting, discount, views, deterministic)
    if not named:
        raise FlowSchedError("there are no policies; give at least one, or None for the rules.")
    return named


def policy_label(policy: PolicyLike) -> str:
    if isinstance(policy, str | Path):
        return str(policy)
    if isinstance(policy, Actor):
        policy = policy.policy
    elif getattr(policy, "__name__", "") in ("predict", "forward"):
        policy = getattr(policy, "__self__", policy)
    return str(getattr(policy, "name", getattr(policy, "__name__", type(policy).__name__)))


def bind_policy(
    policy: PolicyLike,
    setting: Setting,
    discount: float = 1.0,
    views: Views | None = None,
    deterministic: bool = True,
) -> Actor:
    """The user's own policies act through the setting's wrappers, and built-in ones beneath."""
    scenario, stack, time_limit = setting
    if isinstance(policy, Actor) and policy.scenario == scenario:
        return policy
    found = _look_up(policy, scenario, discount, views)
    if _is_built_in(policy):
        stack = None
    return Actor(scenario, found, views, stack, deterministic, time_limit)


def _is_built_in(policy: object) -> bool:
    """Whether it is the name of a rule, with any options, or "pretrained"."""
    if not isinstance(policy, str):
        return False
    return policy == "pretrained" or policy.partition(":")[0] in RULE_NAMES


def resolve_policy(
    policy: PolicyLike, scenario: Scenario, discount: float = 1.0, views: Views | None = None
) -> Any:
    """The policy that a name or a class stands for. Other objects are returned as they are.

    A name is a rule's, "pretrained", an agent's folder, a generalist's weights, a Stable-Baselines3
    zip, a run of RL Zoo, or module:attribute. `views` are for a policy that states none.
    """
    found = _look_up(policy, scenario, discount, views)
    return found if views is None else Actor(scenario, found, views)


def _look_up(policy: Any, scenario: Scenario, discount: float, views: Views | None) -> Any:
    if isinstance(policy, type):
        return policy(scenario) if inspect.signature(policy).parameters else policy()
    if not isinstance(policy, str | Path):
        return policy
    is_taken = _is_built_in(policy) or Path(policy).exists()
    if not is_taken and Path(f"{policy}.zip").is_file():
        raise FlowSchedError(f"there is no policy '{policy}'. Did you mean '{policy}.zip'?")
    if names_folder(policy) and is_saved(Path(policy)):
        return open_saved(Path(policy))
    if names_folder(policy) and Path(policy).suffix == ".safetensors":
        return Generalist(scenario, weights=policy, discount=discount)
    if names_folder(policy):
        from gym_flowsched.agents import load_agent

        return load_agent(policy, scenario)
    policy = str(policy)
    if policy == "pretrained":
        from gym_flowsched.agents import load_pretrained

        return load_pretrained(scenario)
    if _is_built_in(policy):
        return make_baseline(policy, scenario, discount=discount)
    if ":" in policy:
        return _import_policy(policy, scenario, views)
    raise FlowSchedError(
        unknown_name("policy", policy, [*RULE_NAMES, "pretrained"])
        + " Or give a folder that train wrote, a model's zip, or module:attribute."
    )


def names_folder(policy: object) -> bool:
    """Whether a policy is given as a folder or a file. Rules and "pretrained" come before paths."""
    if not isinstance(policy, str):
        return isinstance(policy, Path)
    if _is_built_in(policy):
        return False
    is_file = policy.endswith((".zip", ".safetensors"))
    driveless = re.sub(r"^[A-Za-z]:/", "/", policy.replace("\\", "/"))  # as in C:\runs\agent
    return is_file or Path(policy).exists() or ("/" in driveless and ":" not in driveless)


def _import_policy(reference: str, scenario: Scenario, views: Views | None) -> Any:
    module_name, _, attribute = reference.partition(":")
    if not all(part.isidentifier() for part in module_name.split(".")):
        raise FlowSchedError(_not_found(reference, module_name))
    # An installed command, unlike `python`, does not look in the working folder.
    sys.path.insert(0, str(Path.cwd()))
    importlib.invalidate_caches()
    try:
        module = importlib.import_module(module_name.removesuffix(".py"))
    except ModuleNotFoundError as error:
        if not module_name.startswith(error.name or ""):
            raise
        raise FlowSchedError(_not_found(reference, module_name)) from None
    finally:
        sys.path.remove(str(Path.cwd()))
    try:
        policy: Any = reduce(getattr, attribute.split("."), module)
    except AttributeError:
        public = [name for name in vars(module) if not name.startswith("_")]
        raise FlowSchedError(
            f"policy {reference!r}: {unknown_name('attribute', attribute, public)}"
        ) from None
    policy = _look_up(policy, scenario, 1.0, None) if isinstance(policy, type) else policy
    if views is not None and hasattr(policy, "views"):
        policy.views = views
    return policy


def _not_found(reference: str, module_name: str) -> str:
    return (
        f"policy {reference!r}: no module {module_name!r} is installed or in the working folder, "
        f"and it is an {unknown_name('rule', module_name, RULE_NAMES)}"
    )
