"""Grids of scenarios, policies and seeds, on local cores or a Dask cluster."""

from gym_flowsched.studies.sweep.results import Sweep
from gym_flowsched.studies.sweep.running import sweep

__all__ = ["Sweep", "sweep"]
