"""`Views`: the kinds of observation and action, and their Gymnasium spaces."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Any, Self

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from gym_flowsched.errors import FlowSchedError, check_choice
from gym_flowsched.scenario import Scenario
from gym_flowsched.simulation import Tracking
from gym_flowsched.simulation.tables import THROUGHPUT_SLOTS

OBSERVATIONS = ("users", "counts")
ACTIONS = ("scores", "group_scores", "group")
BASE_COLUMNS = ("present", "condition", "completion", "holding_cost")
FEATURES = (
    *("age", "attained", "remaining", "throughput", "idle", "belief", "history"),
    "parameters",
)
MAX_WINDOW = 1_000_000
ORIGIN = "flowsched_origin"

# These change by the work of the true condition whenever the user is served.
_REVEAL_CONDITION = ("attained", "remaining", "throughput")
_UNBOUNDED = float(np.finfo(np.float32).max)


@dataclass(frozen=True)
class Views:
    """What a policy sees, and how it answers.

    Args:
        observation: `"users"` or `"counts"`.
        action: `"scores"`, `"group_scores"` or `"group"`.
        features: More columns of the `"users"` observation. `FlowSchedEnv` explains all three.
    """

    observation: str = "users"
    action: str = "scores"
    features: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        check_choice("observation", self.observation, OBSERVATIONS)
        check_choice("action", self.action, ACTIONS)
        given = [self.features] if isinstance(self.features, str) else self.features
        by_name: dict[str, str] = {}
        for feature in given:
            name = _feature_name(feature)
            feature = name if feature == f"throughput:{THROUGHPUT_SLOTS}" else feature
            if by_name.setdefault(name, feature) != feature:
                raise FlowSchedError(f"features has {by_name[name]} and {feature}; keep one.")
        object.__setattr__(self, "features", tuple(by_name[n] for n in FEATURES if n in by_name))
        if self.features and self.observation != "users":
            raise FlowSchedError('features are columns of observation="users"; use that.')

    @classmethod
    def of(cls, observation: str, action: str, features: Sequence[str]) -> Self:
        """From an environment's arguments, where `features` may be a list or a single name."""
        return cls(observation, action, (features,) if isinstance(features, str) else (*features,))

    @property
    def window(self) -> int:
        """The W of "history:W", or 0."""
        return self._window_of("history")

    def _window_of(self, name: str) -> int:
        return sum(int(f.partition(":")[2]) for f in self.features if f.startswith(f"{name}:"))

    @property
    def beyond_counts(self) -> str | None:
        """The first feature that does not follow from the users in each group, if there is one."""
        return next((each for each in self.features if each != "parameters"), None)

    @property
    def tracking(self) -> Tracking:
        return Tracking(
            "throughput" in map(_feature_name, self.features),
            "belief" in self.features,
            self.window,
            features=bool(self.features),
            throughput_slots=self._window_of("throughput") or THROUGHPUT_SLOTS,
        )

    def check(self, scenario: Scenario) -> None:
        """Raise if these views cannot be had of the scenario."""
        if self.action == "group" and scenario.servers > 1:
            raise FlowSchedError(
                f'action="group" picks one user, but servers is {scenario.servers}; '
                'use action="scores" or "group_scores".'
            )
        sensing = scenario.sensing.kind
        for name in map(_feature_name, self.features if scenario.sensing.hides_channels else ()):
            if name == "history" or (name in _REVEAL_CONDITION and sensing != "served"):
                raise FlowSchedError(
                    f"the feature {name!r} would reveal conditions that sensing {sensing!r} hides; "
                    'drop it, or set sensing = "present".'
                )

    def columns(self, scenario: Scenario) -> dict[str, int | slice]:
        """Where each column, or block of columns, lies in a row of the "users" observation."""
        widest = int(scenario.per_class("conditions").max())
        blocks = {"belief": widest, "history": widest**2, "parameters": widest**2 + 2 * widest + 2}
        columns: dict[str, int | slice] = {}
        start = 0
        for name in (*BASE_COLUMNS, *map(_feature_name, self.features)):
            columns[name] = slice(start, start + blocks[name]) if name in blocks else start
            start += blocks.get(name, 1)
        return columns

    def width(self, scenario: Scenario) -> int:
        """The length of a row of the "users" observation."""
        *_, last = self.columns(scenario).values()
        return last.stop if isinstance(last, slice) else last + 1

    def observation_size(self, scenario: Scenario) -> int:
        is_counts = self.observation == "counts"
        return scenario.groups if is_counts else scenario.places * self.width(scenario)

    def observation_space(self, scenario: Scenario, any_costs: bool = False) -> spaces.Box:
        """With `any_costs`, it also holds scenarios that differ in all but their layout."""
        if self.observation == "counts":
            high = scenario.per_group("capacity")
        else:
            bounds = {
                "condition": scenario.group_condition.max(),
                "holding_cost": _UNBOUNDED
                if any_costs
                else scenario.per_class("holding_cost").max(),
                "history": self.window,
                **dict.fromkeys(("present", "completion", "belief"), 1),
            }
            row = np.empty(self.width(scenario))
            for name, where in self.columns(scenario).items():
                row[where] = max(bounds.get(name, _UNBOUNDED), 1)
            high = np.tile(row, scenario.places)
        space = spaces.Box(np.zeros(len(high), np.float32), high.astype(np.float32))
        # A saved model keeps its spaces, and with this knows what it was trained to see.
        vars(space)[ORIGIN] = {
            "views": astuple(self),
            "layout": layout_text(scenario),
            "places": scenario.per_class("capacity").tolist(),
            "servers": scenario.servers,
        }
        return space

    def action_space(self, scenario: Scenario) -> spaces.Space[Any]:
        if self.action == "group":
            return spaces.Discrete(scenario.groups)
        size = scenario.places if self.action == "scores" else scenario.groups
        return spaces.Box(-1.0, 1.0, (size,), np.float32)

    def observe(self, scenario: Scenario, counts: ArrayLike) -> NDArray[np.float32]:
        """The observations of states, given their users in each group on the last axis."""
        counts = np.asarray(counts)
        if self.beyond_counts:
            raise FlowSchedError(f"the feature {self.beyond_counts!r} does not follow from counts.")
        if self.observation == "counts":
            return counts.astype(np.float32)
        # Empty places have group −1, which is this last row.
        rows = np.vstack([group_rows(scenario, self), np.zeros(self.width(scenario), np.float32)])
        return rows[scenario.place_groups(counts)].reshape(*counts.shape[:-1], -1)


def _feature_name(feature: str) -> str:
    name, colon, window = str(feature).partition(":")
    has_window = name == "history" or (name == "throughput" and colon)
    check_choice("feature", name if has_window else feature, FEATURES)
    if has_window and not (window.isdecimal() and 1 <= int(window) <= MAX_WINDOW):
        raise FlowSchedError(
            f"the feature {feature!r} needs a window from 1 to {MAX_WINDOW:,}, as in '{name}:100'."
        )
    return name


def layout_text(scenario: Scenario) -> str:
    capacities, conditions = map(scenario.per_class, ("capacity", "conditions"))
    return f"capacities {capacities.tolist()} and conditions {conditions.tolist()}"


def group_rows(scenario: Scenario, views: Views) -> NDArray[np.float32]:
    """What a user's group fixes of its row: the `BASE_COLUMNS`, and then any `parameters`."""
    columns = [np.ones(scenario.groups), scenario.group_condition]
    columns += [scenario.per_group("completion"), scenario.per_group("holding_cost")]
    if "parameters" in views.features:
        columns.append(_class_parameters(scenario)[scenario.group_class])
    return np.column_stack(columns).astype(np.float32)


def _class_parameters(scenario: Scenario) -> NDArray[np.float64]:
    """Completion, transition and arrival, padded with zeros; capacity; and blocking cost."""
    widest, rows = scenario.per_class("conditions").max(), []
    for each in scenario.classes:
        tables = each.completion, each.transition, each.arrival
        padded = [np.pad(table, (0, widest - each.conditions)).ravel() for table in tables]
        rows.append(np.concatenate([*padded, [each.capacity, each.blocking_cost]]))
    return np.array(rows)


def counts_of(scenario: Scenario, views: Views, observations: ArrayLike) -> NDArray[np.int64]:
    """The users seen in each group, from one observation or a batch.

    Args:
        scenario: The environment's scenario.
        views: The environment's views.
        observations: Its own observations, not normalised ones.
    """
    observed = np.asarray(observations)
    if views.observation == "counts":
        return np.rint(observed).astype(np.int64)
    rows = observed.reshape(-1, scenario.places, views.width(scenario))
    copy, place = np.nonzero(rows[..., 0])
    first = scenario.first_group[scenario.place_class]
    bins = copy * scenario.groups + first[place] + rows[copy, place, 1].astype(np.int64)
    counts = np.bincount(bins, minlength=len(rows) * scenario.groups)
    return counts.reshape(*observed.shape[:-1], scenario.groups)
