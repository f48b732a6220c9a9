"""A per-flow rule as the arrays that its compiled code reads and works in."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gym_flowsched.baselines.flow_keys import FLOW_RULES, TIE_BREAKS
from gym_flowsched.baselines.inferred_indices import Estimator, belief_table, new_estimator
from gym_flowsched.baselines.names import RuleName
from gym_flowsched.envs import Views
from gym_flowsched.indices.gittins import gittins_table
from gym_flowsched.indices.groups import group_keys, left_tied
from gym_flowsched.indices.whittle import solved_job
from gym_flowsched.indices.whittle_belief import belief_indices
from gym_flowsched.scenario import Scenario
from gym_flowsched.simulation.records import record

_SETTINGS = record(
    rule="i8",  # its position in FLOW_RULES, or −1 for a rule of groups
    tie_break="i8",  # its position in TIE_BREAKS, or −1
    column="i8",  # the first one of the feature that the rule reads
    tie_column="i8",
    width="i8",
    discount="f8",
    draws_classes="?",
)
_KEYS = record(index="f8", asked="f8", usual="f8", left_tied="?")
_CLASS = record(
    first_group="i8",
    conditions="i8",
    first_place="i8",
    capacity="i8",
    cost="f8",
    mean_rate="f8",
    work_per_hazard="f8",  # with a hazard of −log(1 − μ); 0 unless users show rates of their own
    rate_per_hazard="f8",
    first_belief="i8",
    end_belief="i8",
)
_GROUP = record(
    index="f8",  # under a rule of groups
    usual="f8",  # its rank under the usual tie-break
    left_tied="?",
    work="f8",
    rate="f8",
    first_knot="i8",
    last_knot="i8",
)


class Tables(NamedTuple):
    settings: NDArray[Any]
    classes: NDArray[Any]
    groups: NDArray[Any]
    completion: NDArray[np.float64]
    margins: NDArray[np.float64]
    """For pi-star-belief: `Arm.margins` as [step, SAVING or WORK, group]."""
    knots: NDArray[np.float64]
    """For gittins: attained service in the first row and the index in the second, by group."""
    beliefs: NDArray[np.float64]
    """For whittle-belief: the classes' `belief_table`s, end to end."""


class Workspace(NamedTuple):
    """One thread's own. Users are numbered in the order of their places."""

    places: NDArray[np.int64]
    keys: NDArray[np.float64]
    order: NDArray[np.int64]
    ranks: NDArray[np.int64]
    class_draws: NDArray[np.float64]
    user_keys: NDArray[Any]
    estimator: Estimator


def new_workspace(tables: Tables) -> Workspace:
    places, widest = tables.classes["capacity"].sum(), tables.classes["conditions"].max()
    return Workspace(
        places=np.zeros(places, np.int64),
        keys=np.zeros((3, places)),
        order=np.zeros(places, np.int64),
        ranks=np.zeros(places, np.int64),
        class_draws=np.zeros(len(tables.classes)),
        user_keys=np.zeros(1, _KEYS),
        estimator=new_estimator(widest),
    )


def build_tables(name: RuleName, scenario: Scenario, views: Views, discount: float) -> Tables:
    classes = np.zeros(len(scenario.classes), _CLASS)
    classes["first_group"], classes["cost"] = (
        scenario.first_group,
        scenario.per_class("holding_cost"),
    )
    for field in ("conditions", "capacity"):
        classes[field] = scenario.per_class(field)
    classes["first_place"] = np.cumsum(classes["capacity"]) - classes["capacity"]
    groups = _groups(name, scenario, discount)
    _add_rates(scenario, classes, groups)
    wanted = {each.table for each in name.definitions}
    margins = _margins(scenario, discount) if "margins" in wanted else np.zeros((0, 2, 0))
    knots = _add_knots(scenario, discount, groups) if "knots" in wanted else np.zeros((2, 0))
    beliefs = _add_beliefs(scenario, discount, classes) if "beliefs" in wanted else np.zeros((0, 0))
    settings = _settings(name, scenario, views, discount)
    completion = scenario.per_group("completion")
    return Tables(settings, classes, groups, completion, margins, knots, beliefs)


def _settings(name: RuleName, scenario: Scenario, views: Views, discount: float) -> NDArray[Any]:
    columns = {
        feature: where.start if isinstance(where, slice) else where
        for feature, where in views.columns(scenario).items()
    }
    settings = np.zeros(1, _SETTINGS)
    for position, column, chosen, known in (
        ("rule", "column", name.rule, FLOW_RULES),
        ("tie_break", "tie_column", name.tie_break, TIE_BREAKS),
    ):
        settings[position] = -1
        if chosen in known:
            settings[position] = [*known].index(chosen)
            settings[column] = columns[known[chosen].feature or "present"]
    settings["draws_classes"] = name.tie_break == "random-class"
    settings["width"], settings["discount"] = views.width(scenario), discount
    return settings


def _groups(name: RuleName, scenario: Scenario, discount: float) -> NDArray[Any]:
    like = FLOW_RULES[name.rule].like if name.rule in FLOW_RULES else name.rule
    groups = np.zeros(scenario.groups, _GROUP)
    groups["index"], groups["usual"] = group_keys(like, scenario, discount)
    groups["left_tied"] = left_tied(like, scenario, groups["index"])
    groups["work"] = np.concatenate([each.work(scenario.slot_seconds) for each in scenario.classes])
    return groups


def _add_rates(scenario: Scenario, classes: NDArray[Any], groups: NDArray[Any]) -> None:
    in_bits = all(each.rates_bps for each in scenario.classes)
    groups["rate"] = scenario.per_group("rates_bps") if in_bits else groups["work"]
    weighed = groups["rate"] * scenario.per_group("steady_state")
    classes["mean_rate"] = np.add.reduceat(weighed, scenario.first_group)
    slot = scenario.slot_seconds
    for number, each in enumerate(scenario.classes):
        if slot and each.has_measured_rates and scenario.shows_own_rates:
            # Work, rate and hazard are proportional, so any one rate gives their ratios.
            rate = (each.mean_size_bits or 1) / slot
            work = each.work_at(rate, slot)
            with np.errstate(divide="ignore"):
                hazard = -np.log1p(-each.completion_at(rate, slot))
            classes["work_per_hazard"][number] = work / hazard
            classes["rate_per_hazard"][number] = (rate if in_bits else work) / hazard


def _margins(scenario: Scenario, discount: float) -> NDArray[np.float64]:
    margins = np.zeros((scenario.per_class("conditions").max(), 2, scenario.groups))
    for first, user_class in zip(scenario.first_group, scenario.classes, strict=True):
        size = user_class.conditions
        margins[:size, :, first : first + size] = solved_job(user_class, discount).margins
    return margins


def _add_knots(scenario: Scenario, discount: float, groups: NDArray[Any]) -> NDArray[np.float64]:
    tables = [
        gittins_table(scenario.classes[user_class].size, float(work), discount)
        for user_class, work in zip(scenario.group_class, groups["work"], strict=True)
    ]
    lengths = np.array([len(attained) for attained, _ in tables])
    groups["first_knot"], groups["last_knot"] = np.cumsum(lengths) - lengths, np.cumsum(lengths) - 1
    return np.hstack([np.array(table) for table in tables])


def _add_beliefs(scenario: Scenario, discount: float, classes: NDArray[Any]) -> NDArray[np.float64]:
    widest = classes["conditions"].max()
    tables = [
        belief_table(np.concatenate(each.beliefs), np.concatenate(each.indices), widest)
        for each in belief_indices(scenario, discount)
    ]
    lengths = np.array([len(each) for each in tables])
    classes["first_belief"], classes["end_belief"] = (
        np.cumsum(lengths) - lengths,
        np.cumsum(lengths),
    )
    return np.vstack(tables)
