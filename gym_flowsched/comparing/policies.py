"""From a policy's name to the policy, and from a policy to what the exact method evaluates."""

import importlib
import inspect
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gym_flowsched.baselines import RULE_NAMES, applicable_rules, make_baseline
from gym_flowsched.envs import FunctionPolicy, Views
from gym_flowsched.envs.policies import Actor
from gym_flowsched.errors import FlowSchedError, unknown_name
from gym_flowsched.exact import Evaluation, GroupScores, PlaceScores, evaluate
from gym_flowsched.scenario import Scenario

_LEAST_REPEATED_ANSWERS = 4_000


class NoExactCostError(FlowSchedError):
    """The policy is not a known function of the counts, or its cost could not be certified."""


def resolve_policies(
    scenario: Scenario, policies: Any, discount: float = 1.0, views: Views | None = None
) -> dict[str, Any]:
    """Policies by label, from one, a list or a dict. None means every rule that applies."""
    if policies is None:
        policies = applicable_rules(scenario)
    if isinstance(policies, str | Path) or not isinstance(policies, Iterable):
        policies = [policies]
    pairs = (
        policies.items()
        if isinstance(policies, Mapping)
        else ((policy_label(p), p) for p in policies)
    )
    named: dict[str, Any] = {}
    for label, policy in pairs:
        name, number = str(label), 1
        while name in named:
            number += 1
            name = f"{label} ({number})"
        named[name] = resolve_policy(policy, scenario, discount, views)
        Actor(scenario, named[name])  # so that a misfit is refused before any work
    if not named:
        raise FlowSchedError("there are no policies; give at least one, or None for the rules.")
    return named


def policy_label(policy: Any) -> str:
    if isinstance(policy, str | Path):
        return str(policy)
    return str(getattr(policy, "name", getattr(policy, "__name__", type(policy).__name__)))


def resolve_policy(
    policy: Any, scenario: Scenario, discount: float = 1.0, views: Views | None = None
) -> Any:
    """The policy that a rule's name, an agent's folder, "pretrained" or module:attribute names.

    `views` are for a module's policy or a bare function. Other objects are returned as they are.
    """
    if not isinstance(policy, str | Path):
        if views is None or hasattr(policy, "predict") or hasattr(policy, "views"):
            return policy
        return FunctionPolicy(policy, views, batched=getattr(policy, "batched", False))
    if names_folder(policy):
        from gym_flowsched.agents import load_agent

        return load_agent(policy, scenario)
    policy = str(policy)
    if policy.partition(":")[0] in RULE_NAMES:
        return make_baseline(policy, scenario, discount=discount)
    if policy == "pretrained":
        from gym_flowsched.agents import load_pretrained

        return load_pretrained(scenario)
    if ":" in policy:
        return _import_policy(policy, scenario, views)
    raise FlowSchedError(
        unknown_name("policy", policy, [*RULE_NAMES, "pretrained"])
        + " Or give a folder that train wrote, or module:attribute."
    )


def names_folder(policy: Any) -> bool:
    """Whether a policy is given as an agent's folder. Rules and "pretrained" come before paths."""
    if not isinstance(policy, str):
        return isinstance(policy, Path)
    if policy.partition(":")[0] in RULE_NAMES or policy == "pretrained":
        return False
    return Path(policy).exists() or ("/" in policy and ":" not in policy)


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
    if isinstance(policy, type):
        policy = policy(scenario) if inspect.signature(policy).parameters else policy()
    if views is not None:
        if not hasattr(policy, "predict"):
            return FunctionPolicy(policy, views, batched=getattr(policy, "batched", False))
        policy.views = views
    return policy


def _not_found(reference: str, module_name: str) -> str:
    return (
        f"policy {reference!r}: no module {module_name!r} is installed or in the working folder, "
        f"and it is an {unknown_name('rule', module_name, RULE_NAMES)}"
    )


def exact_evaluation(scenario: Scenario, policy: Any, **options: Any) -> Evaluation:
    """`exact.evaluate` for a policy. Raises `NoExactCostError` rather than give a loose cost."""
    evaluation = evaluate(scenario, exact_decider(scenario, policy), **options)
    if not evaluation.converged:
        raise NoExactCostError(
            f"the solver could only place it from {evaluation.lower:.8g} to {evaluation.upper:.8g}"
        )
    return evaluation


def exact_decider(
    scenario: Scenario, policy: Any
) -> Callable[[NDArray[Any]], Iterator[tuple[Any, GroupScores | PlaceScores]]]:
    """The `decide` function with which `exact.evaluate` evaluates a policy.

    Raises `NoExactCostError`, now or when called, for a policy that looks at more than the
    counts, keeps a state, or draws random numbers without declaring its `mixture`.
    """
    actor = Actor(scenario, policy)
    views = actor.views
    if views.beyond_counts:
        raise NoExactCostError(f"it uses the feature {views.beyond_counts!r}")

    def decide(counts: NDArray[Any]) -> Iterator[tuple[Any, GroupScores | PlaceScores]]:
        observations = views.observe(scenario, counts)
        for probability, actions in actor.mixture(observations):
            if not hasattr(actor.policy, "mixture"):
                _check_memoryless(actor, views.observe(scenario, counts), actions)
            if views.action == "group":
                # If that group is empty everyone ties, and so a random user is served.
                actions = np.eye(scenario.groups)[actions.astype(int)]
            yield probability, (PlaceScores if views.action == "scores" else GroupScores)(actions)

    return decide


def _check_memoryless(actor: Actor, observations: NDArray[Any], actions: NDArray[Any]) -> None:
    if actor.state is not None:
        raise NoExactCostError("it keeps a state between slots")
    first = actions.copy()
    # One state between the passes puts a policy that counts its calls out of step.
    actor(observations[:1].copy())
    for _ in range(-(-_LEAST_REPEATED_ANSWERS // len(observations))):
        if not np.array_equal(first, actor(observations.copy())):
            raise NoExactCostError(
                "it gives different actions for the same observation, and declares no mixture"
            )
