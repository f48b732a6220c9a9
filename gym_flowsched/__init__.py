"""Flow-level scheduling over fading wireless channels (Jacko, 2011).

Importing the package registers its Gymnasium environments. Everything else loads on first use.
"""

import importlib
from pathlib import Path
from typing import Any

from gym_flowsched.registration import register_environments

__version__ = "0.1.0"

_HOMES = {
    "FlowSchedError": "errors",
    "Scenario": "scenario",
    "UserClass": "scenario",
    "load_scenario": "scenario",
    "solve": "exact",
    "lower_bound": "exact",
    "compare": "comparing",
    "simulate": "comparing",
    "train": "training",
    "benchmark": "studies.benchmark",
    "sweep": "studies.sweep",
    "information": "studies.information",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


# In a checkout, agents/ and baselines/ lie beside this folder rather than inside it.
_checkout = Path(__file__).parent.parent
if not (Path(__file__).parent / "baselines").is_dir() and (_checkout / "baselines").is_dir():
    __path__.append(str(_checkout))

register_environments()
