"""Where policies are judged: a scenario, or a user's environment with its wrappers."""

from typing import NamedTuple, cast

import gymnasium

from gym_flowsched.envs import Views
from gym_flowsched.envs.aliases import ScenarioOrEnv
from gym_flowsched.errors import FlowSchedError
from gym_flowsched.policies import Stack, is_environment
from gym_flowsched.scenario import Scenario, ScenarioLike, load_scenario


class Setting(NamedTuple):
    scenario: Scenario
    stack: Stack | None
    time_limit: int | None = None
    """That of an id which has no other wrappers."""


def load_setting(source: ScenarioOrEnv, views: Views | None = None) -> Setting:
    """`source` is anything that `load_scenario` takes, an environment, or an environment's id."""
    if isinstance(source, str) and source.removeprefix("gym_flowsched:") in gymnasium.registry:
        stack = Stack(gymnasium.make(source))
        # An id that adds nothing to its scenario leaves each policy its own views.
        if (
            stack.options.views == Views()
            and not gymnasium.spec(source.removeprefix("gym_flowsched:")).additional_wrappers
        ):
            return Setting(stack.scenario, None, stack.time_limit)
    elif is_environment(source):
        stack = Stack(source)
    else:
        return Setting(load_scenario(cast(ScenarioLike, source)), None)
    if views not in (None, stack.options.views):
        raise FlowSchedError(
            f"the environment has {stack.options.views}, not {views}; leave views out."
        )
    return Setting(stack.scenario, stack)
