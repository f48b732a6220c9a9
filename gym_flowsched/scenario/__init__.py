"""The model as data: checks, files and built-in scenarios."""

from gym_flowsched.scenario.catalogue import PAPER_SCENARIOS, builtin_names
from gym_flowsched.scenario.cqi import CQI_EFFICIENCY
from gym_flowsched.scenario.fading import Fading
from gym_flowsched.scenario.limits import Limit
from gym_flowsched.scenario.loading import ScenarioLike, load_scenario, scenario_toml
from gym_flowsched.scenario.mixed import draw_mixed, held_out_scenarios
from gym_flowsched.scenario.model import Scenario
from gym_flowsched.scenario.options import Sensing, Size
from gym_flowsched.scenario.replay import ClarkeReplay, Replay
from gym_flowsched.scenario.user_class import UserClass

__all__ = [
    "CQI_EFFICIENCY",
    "PAPER_SCENARIOS",
    "ClarkeReplay",
    "Fading",
    "Limit",
    "Replay",
    "Scenario",
    "ScenarioLike",
    "Sensing",
    "Size",
    "UserClass",
    "builtin_names",
    "draw_mixed",
    "held_out_scenarios",
    "load_scenario",
    "scenario_toml",
]
