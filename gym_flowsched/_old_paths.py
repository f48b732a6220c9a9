"""Import paths of earlier releases, which programs and saved models still name."""

import importlib
import importlib.util
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_PREFIX = "gym_flowsched."

MOVED_MODULES = {
    "agents.generalist.curriculum": "agents.generalist.dataset_cache",
    "agents.generalist.fitted_teacher": "agents.generalist.lspi_expert",
    "agents.generalist.fitting": "agents.generalist.imitation",
    "agents.ppo.cloning": "agents.ppo.behaviour_cloning",
    "agents.ppo.differences": "agents.ppo.td_errors",
    "agents.ppo.luck": "agents.ppo.control_variate",
    "agents.ppo.picking": "agents.plackett_luce",
    "agents.restarts": "agents.exploring_starts",
    "agents.torch_threads": "_util.torch_threads",
    "agents.trend": "values.bases.smooth",
    "agents.trend_fit": "values.lstd",
    "baselines.estimates": "baselines.inferred_indices",
    "baselines.following": "baselines.per_episode",
    "baselines.generalist.description": "baselines.generalist.features",
    "baselines.gittins": "indices.gittins",
    "baselines.indices": "indices.groups",
    "baselines.ranking": "indices.ranking",
    "baselines.whittle": "indices.whittle",
    "comparing.exactly": "comparing.exact_costs",
    "comparing.figures": "comparing.records",
    "comparing.naming": "comparing.policy_lookup",
    "comparing.setting": "comparing.scenario_or_env",
    "estimating.variates": "estimating.control_variates",
    "exact.batch_bound": "exact.bounds.batch",
    "exact.bound": "exact.bounds.best",
    "exact.bound_cache": "exact.bounds.cache",
    "exact.coarse": "exact.preconditioner",
    "exact.contrast": "exact.policy_difference",
    "exact.krylov": "exact.gmres",
    "exact.lagrangian": "exact.bounds.lagrangian",
    "exact.merged": "exact.bounds.aggregation",
    "exact.merged.cells": "exact.bounds.aggregation.partition",
    "exact.merged.planning": "exact.bounds.aggregation.planning",
    "exact.merged.relaxation": "exact.bounds.aggregation.relaxation",
    "exact.merged.service": "exact.bounds.aggregation.service",
    "exact.motion": "exact.transitions",
    "exact.stale_readings": "exact.bounds.stale_readings",
    "policies.lifting": "policies.fold_wrappers",
    "policies.probing": "policies.audit",
    "policies.seeing": "policies.infer_views",
    "studies.benchmark.figures": "studies.benchmark.records",
    "studies.benchmark.ranking": "studies.benchmark.leaderboard_run",
    "studies.compare": "comparing",
    "studies.comparison": "comparing",
    "studies.information_figures": "studies.information_records",
    "studies.report": "comparing",
    "studies.sweep.cells": "studies.sweep.jobs",
    "studies.sweep.figures": "studies.sweep.records",
    "studies.training": "training",
    "traces.cells": "traces.fields",
    "traces.memory": "traces.autocorrelation",
    "traces.report": "traces.channel_fit",
    "traces.spelling": "traces.field_patterns",
    "traces.wording": "traces.option_names",
    "values.ledger": "values.sample_sums",
    "values.terms": "values.bases.polynomial",
}

MOVED_NAMES = {
    "comparing.result.Reference": "comparing.records.Reference",
    "envs.simulate": "comparing.simulate",
    "exact.bounds.aggregation.merged_bound": "exact.bounds.aggregation.aggregation_bound",
    "exact.transitions.Motion": "exact.transitions.TransitionKernel",
    "studies.benchmark.results.Aggregate": "studies.benchmark.records.Aggregate",
    "studies.benchmark.results.Entry": "studies.benchmark.records.Entry",
    "studies.benchmark.results.Improvement": "studies.benchmark.records.Improvement",
    "studies.benchmark.results.Run": "studies.benchmark.records.Run",
    "studies.benchmark.results.Score": "studies.benchmark.records.Score",
    "studies.benchmark.results.Yardstick": "studies.benchmark.records.TaskReference",
    "values.lstd.TrendFit": "values.lstd.LSTD",
}


class _Redirect:
    """Imports an old path as the very module that is at the new one."""

    @classmethod
    def find_spec(cls, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in MOVED_MODULES:
            return importlib.util.spec_from_loader(name, cls)  # type: ignore[arg-type]
        return None

    @staticmethod
    def create_module(spec: ModuleSpec) -> None:
        return None

    @staticmethod
    def exec_module(module: ModuleType) -> None:
        new = MOVED_MODULES[module.__name__.removeprefix(_PREFIX)]
        sys.modules[module.__name__] = importlib.import_module(_PREFIX + new)


def redirect_old_modules() -> None:
    # First, or a moved package's old submodules would be found by file and loaded a second time.
    if _Redirect not in sys.meta_path:
        sys.meta_path.insert(0, _Redirect)


def old_names(module: str) -> Callable[[str], Any]:
    """A `__getattr__` for a module that some of `MOVED_NAMES` have left."""

    def find(name: str) -> Any:
        new = MOVED_NAMES.get(f"{module.removeprefix(_PREFIX)}.{name}")
        if new is None:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        home, _, attribute = new.rpartition(".")
        return getattr(importlib.import_module(_PREFIX + home), attribute)

    return find
