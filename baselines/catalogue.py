"""`make_baseline`: a scheduling rule from its name, and the rules that suit a scenario."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gym_flowsched.baselines.best_priority import best_ranks
from gym_flowsched.baselines.flow_keys import FLOW_RULES
from gym_flowsched.baselines.flow_rules import FlowRule
from gym_flowsched.baselines.generalist import Generalist
from gym_flowsched.baselines.group_rules import GroupRule, group_ranks
from gym_flowsched.baselines.names import STATE_RULES, RuleName, parse_name
from gym_flowsched.baselines.optimal import OptimalRule
from gym_flowsched.baselines.per_episode import FollowingRule, drawn_scenarios
from gym_flowsched.baselines.queue_rules import QueueRule
from gym_flowsched.baselines.rule import Rule
from gym_flowsched.envs import Views
from gym_flowsched.envs.aliases import ScenarioOrEnv
from gym_flowsched.errors import FlowSchedError, check_discount
from gym_flowsched.indices.groups import GROUP_RULES
from gym_flowsched.indices.queues import QUEUE_RULES
from gym_flowsched.indices.ranking import as_scores
from gym_flowsched.scenario import Scenario, ScenarioLike, load_scenario


def make_baseline(
    name: str, env: ScenarioOrEnv, *, discount: float = 1.0, seed: int | None = None
) -> Rule:
    """The rule with this name, as a policy with Stable-Baselines3's `predict`.

    Args:
        name: `NAME[:WINDOW][:TIE-BREAK]`, where NAME is one of `RULE_NAMES`.
        env: An environment (single, wrapped, vector or Stable-Baselines3's), whose observations
            and actions the rule then uses. Given a scenario instead, the rule takes the `views`
            that it needs. In `FlowSched-Mixed-v0` the rule follows each episode's scenario.
        discount: The β that the indices are for; 1 is the long-run mean cost, for which
            `whittle-belief` chooses a β of its own.
        seed: For the ties that `predict` itself must draw.

    Example:
        ```pycon
        >>> env = gymnasium.make("FlowSched-v0", scenario="scenario6")
        >>> observation, info = env.reset(seed=0)
        >>> action, _ = make_baseline("pi-star", env).predict(observation)
        ```
    """
    parsed = parse_name(name)
    check_discount(discount)
    base: Any = getattr(env, "unwrapped", env)
    if present := drawn_scenarios(base):
        views = base.views if hasattr(base, "views") else base.get_attr("views")[0]
        return FollowingRule(partial(_build, parsed, views, discount), present, seed)
    scenario, views = _setting(base)
    return _build(parsed, views, discount, scenario, seed)


def _build(
    parsed: RuleName, views: Views | None, discount: float, scenario: Scenario, seed: int | None
) -> Rule:
    parsed = _simplest_form(parsed, scenario)
    needed = Views(features=parsed.features(views.window if views else 0))
    try:
        needed.check(scenario)
    except FlowSchedError as error:
        raise FlowSchedError(f"{parsed.text} cannot run here: {error}") from None
    views = views or needed
    if parsed.rule == "optimal":
        return OptimalRule(scenario, views, discount, seed)
    if parsed.rule == "generalist":
        return Generalist(scenario, views, discount=discount)
    if parsed.rule in QUEUE_RULES:
        return QueueRule(parsed.rule, scenario, views, seed)
    if parsed.rule == "best-priority":
        return GroupRule(parsed.rule, scenario, views, seed, best_ranks(scenario, discount))
    if not (needed.features or parsed.rule in FLOW_RULES):
        ranks, by_class = group_ranks(parsed, scenario, discount)
        return GroupRule(parsed.text, scenario, views, seed, ranks, by_class)
    _check_supplied(parsed, needed, views)
    return FlowRule(parsed, scenario, views, discount, seed)


def _simplest_form(name: RuleName, scenario: Scenario) -> RuleName:
    """Where users show their group's rate, max-rate is cμ, which has an exact cost."""
    is_cmu = name.rule == "max-rate" and not scenario.shows_own_rates
    return replace(name, rule="cmu") if is_cmu else name


def _setting(base: Any) -> tuple[Scenario, Views | None]:
    if hasattr(base, "views"):
        return base.scenario, base.views
    if hasattr(base, "get_attr"):
        # Gymnasium's and Stable-Baselines3's own vectors of single environments.
        scenarios, views = base.get_attr("scenario"), base.get_attr("views")
        if len({*scenarios}) > 1 or len({*views}) > 1:
            raise FlowSchedError("the vector's environments differ; make a rule for each one.")
        return scenarios[0], views[0]
    return load_scenario(base), None


def _check_supplied(name: RuleName, needed: Views, views: Views) -> None:
    options = []
    if views.observation != "users":
        options.append('observation="users"')
    if views.action != "scores":
        options.append('action="scores"')
    if not {*needed.features} <= {*views.features}:
        options.append(f"features={list(needed.features)}".replace("'", '"'))
    if options:
        raise FlowSchedError(
            f"{name.text} needs more than this environment offers; make it with "
            f"{', '.join(options)}."
        )


def applicable_rules(scenario: ScenarioLike) -> list[str]:
    """The paper's rules, pi-star first, the queue rules, and those for whatever else it has.

    These are what `compare` runs when it is given no policies.

    Args:
        scenario: A built-in name, a file, a dict or a `Scenario`.
    """
    scenario = load_scenario(scenario)
    names = list(GROUP_RULES)
    if scenario.sensing.hides_channels:
        names += ["pi-star-belief", "cmu-belief"]
    sees_service = scenario.sensing.kind in ("present", "served")
    if sees_service and any(each.size.kind != "geometric" for each in scenario.classes):
        names += ["gittins", "shortest-remaining"]
    names += QUEUE_RULES
    if scenario.sensing.kind == "served":
        names.append("whittle-belief")
    if scenario.shows_own_rates:
        names.append("max-rate")
    if scenario.has_deadlines:
        names += ["pf", "m-lwdf"]
    return names


def group_scores(name: str, scenario: ScenarioLike, discount: float = 1.0) -> NDArray[np.float64]:
    """A rule's ranking as a score from −1 to 1 for each group. Tied groups have equal scores.

    Args:
        name: A rule that looks only at a user's class and condition, such as `"pi-star"`.
        scenario: A built-in name, a file, a dict or a `Scenario`.
        discount: The β that the indices are for; 1 is the long-run mean cost.
    """
    scenario = load_scenario(scenario)
    parsed = _simplest_form(parse_name(name), scenario)
    check_discount(discount)
    by_more = parsed.rule in (*STATE_RULES, *FLOW_RULES) or parsed.features()
    if by_more or parsed.tie_break == "random-class":
        raise FlowSchedError(
            f"{name} is not a fixed ranking of groups; use one of {', '.join(GROUP_RULES)} or "
            "best-priority."
        )
    if parsed.rule == "best-priority":
        ranks = best_ranks(scenario, discount)
    else:
        ranks, _ = group_ranks(parsed, scenario, discount)
    return as_scores(ranks, ranks.max() + 1).astype(float)
