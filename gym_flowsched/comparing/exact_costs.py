"""Exact policy evaluation of a user's policy: adapting it to what the solver takes."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gym_flowsched.comparing.aliases import PolicyLike
from gym_flowsched.exact import Evaluation, GroupScores, PlaceScores, evaluate
from gym_flowsched.policies import NoExactCostError, as_actor
from gym_flowsched.scenario import Scenario


def exact_evaluation(scenario: Scenario, policy: PolicyLike, **options: Any) -> Evaluation:
    """`exact.evaluate` for a policy. Raises `NoExactCostError` rather than give a loose cost."""
    evaluation = evaluate(scenario, exact_decider(scenario, policy), **options)
    if not evaluation.converged:
        raise NoExactCostError(
            f"the solver could only place it from {evaluation.lower:.8g} to {evaluation.upper:.8g}"
        )
    return evaluation


def exact_decider(
    scenario: Scenario, policy: PolicyLike
) -> Callable[[NDArray[Any]], Iterator[tuple[Any, GroupScores | PlaceScores]]]:
    """The `decide` function with which `exact.evaluate` evaluates a policy.

    Raises `NoExactCostError`, now or when called, unless the policy is known or well shown to be a
    function of the counts, or a declared `mixture` of such functions.
    """
    actor = as_actor(scenario, policy)
    if obstacle := actor.findings.obstacle:
        raise NoExactCostError(obstacle)
    views = actor.views

    def decide(counts: NDArray[Any]) -> Iterator[tuple[Any, GroupScores | PlaceScores]]:
        for probability, actions in actor.certain_mixture(views.observe(scenario, counts)):
            if views.action == "group":
                # If that group is empty everyone ties, and so a random user is served.
                actions = np.eye(scenario.groups)[actions.astype(int)]
            yield probability, (PlaceScores if views.action == "scores" else GroupScores)(actions)

    return decide
