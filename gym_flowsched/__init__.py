"""Flow-level scheduling over fading wireless channels (Jacko, 2011).

Importing the package registers its Gymnasium environments. Everything else loads on first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

from gym_flowsched._old_paths import redirect_old_modules
from gym_flowsched._util.checkout import find_subpackages_in_checkout
from gym_flowsched._version import __version__ as __version__
from gym_flowsched.registration import register_environments

__all__ = [
    "FlowSchedError",
    "Scenario",
    "UserClass",
    "benchmark",
    "compare",
    "held_out_gaps",
    "information",
    "load_scenario",
    "lower_bound",
    "pareto_front",
    "replay_study",
    "simulate",
    "solve",
    "sweep",
    "train",
]

if TYPE_CHECKING:
    from gym_flowsched.comparing import compare, simulate
    from gym_flowsched.errors import FlowSchedError
    from gym_flowsched.exact import lower_bound, solve
    from gym_flowsched.scenario import Scenario, UserClass, load_scenario
    from gym_flowsched.studies.benchmark import benchmark
    from gym_flowsched.studies.front import pareto_front
    from gym_flowsched.studies.held_out import held_out_gaps
    from gym_flowsched.studies.information import information
    from gym_flowsched.studies.replay import replay_study
    from gym_flowsched.studies.sweep import sweep
    from gym_flowsched.training import train
else:
    _HOMES = {
        "FlowSchedError": "errors",
        "Scenario": "scenario",
        "UserClass": "scenario",
        "benchmark": "studies.benchmark",
        "compare": "comparing",
        "held_out_gaps": "studies.held_out",
        "information": "studies.information",
        "load_scenario": "scenario",
        "lower_bound": "exact",
        "pareto_front": "studies.front",
        "replay_study": "studies.replay",
        "simulate": "comparing",
        "solve": "exact",
        "sweep": "studies.sweep",
        "train": "training",
    }

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


find_subpackages_in_checkout()
redirect_old_modules()
register_environments()
