"""The scenario: a base station, its classes of users, and the numbering of groups and places."""

import copy
import math
import numbers
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError, field_validator, model_validator

from gym_flowsched.errors import FlowSchedError, unknown_name
from gym_flowsched.scenario.fields import (
    MAX_ARRIVAL_RATE,
    MAX_CLASSES,
    MAX_PLACES,
    Places,
    Positive,
    Record,
    Whole,
    describe_problems,
)
from gym_flowsched.scenario.limits import KEYS, Limit, limits_of
from gym_flowsched.scenario.options import Sensing
from gym_flowsched.scenario.replay import Replay
from gym_flowsched.scenario.user_class import ARRIVAL_FORMS, UserClass, make_room_for

FORMAT_VERSION = 1


class Scenario(Record):
    """An immutable, validated description of the system. `load_scenario` makes one.

    A *group* is a (class, condition) pair; groups are numbered class by class, worst condition
    first. A class has `capacity` *places*, also numbered class by class.

    Args:
        version: Of the file format. It rises only if a key changes its meaning.
        name: Free text; by default a file's name.
        description: Free text.
        servers: The most users served in a slot.
        arrivals: "exclusive" for at most one arrival per slot, "bernoulli" for at most one per
            class, or "poisson".
        slot_seconds: The length of a slot, for classes that are given in physical units.
        shared_channels: Whether all the users of a class have one channel. It keeps moving while
            the class is empty.
        one_per_class: Whether at most one user of a class is served in a slot.
        sensing: What the scheduler sees of each channel.
        classes: The classes of users.
    """

    version: Whole = FORMAT_VERSION
    name: str = ""
    description: str = ""
    servers: Places = 1
    arrivals: Literal["exclusive", "bernoulli", "poisson"] = "exclusive"
    slot_seconds: Positive | None = None
    shared_channels: bool = False
    one_per_class: bool = False
    sensing: Sensing = Sensing.model_construct()
    classes: tuple[UserClass, ...]

    @model_validator(mode="before")
    @classmethod
    def _check_version(cls, given: Any) -> Any:
        version = given.get("version", FORMAT_VERSION) if isinstance(given, dict) else None
        if version not in (None, FORMAT_VERSION, str(FORMAT_VERSION)):
            raise ValueError(
                f"version is {version!r}, but this release reads version {FORMAT_VERSION}; "
                "upgrade gym-flowsched."
            )
        return given

    @field_validator("classes", mode="before")
    @classmethod
    def _check_class_count(cls, given: Any) -> Any:
        if isinstance(given, list | tuple) and not 1 <= len(given) <= MAX_CLASSES:
            raise ValueError(f"there are {len(given)}; give from 1 to the limit of {MAX_CLASSES}.")
        return given

    @model_validator(mode="after")
    def _complete(self) -> Self:
        self._derive(classes=tuple(map(self._completed_class, range(len(self.classes)))))
        names = [user_class.name for user_class in self.classes]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"classes: the name {repeated[0]!r} is used twice; rename one.")
        if self.places > MAX_PLACES:
            raise ValueError(
                f"capacity adds up to {self.places:,}; lower it to the limit of {MAX_PLACES:,}."
            )
        self._check_arrivals()
        self._check_channels()
        return self

    def _completed_class(self, index: int) -> UserClass:
        user_class = self.classes[index]
        try:
            completed = user_class._in_slots(self.slot_seconds, self.servers)
        except ValueError as error:
            raise ValueError(f"classes[{index}] {error}") from None
        return completed.model_copy(update={"name": user_class.name or f"class{index + 1}"})

    def _check_arrivals(self) -> None:
        rates = [user_class.arrival_rate for user_class in self.classes]
        total = math.fsum(rates)
        if total == 0 and not self.per_group("initial").any():
            raise ValueError("nobody is ever present; give a class arrival or initial.")
        if self.arrivals == "exclusive" and total > 1 + 1e-12:
            raise ValueError(
                f"arrival sums to {total:.8g} over all classes, but exclusive arrivals allow at "
                'most 1 per slot; lower it, or set arrivals = "bernoulli" or "poisson".'
            )
        if self.arrivals == "bernoulli" and max(rates) > 1 + 1e-12:
            raise ValueError(
                f"classes[{rates.index(max(rates))}].arrival sums to {max(rates):.8g}, but "
                'bernoulli arrivals allow at most 1 a class; lower it, or set arrivals = "poisson".'
            )
        if total > MAX_ARRIVAL_RATE:
            raise ValueError(
                f"arrival sums to {total:.8g}; lower it to the limit of {MAX_ARRIVAL_RATE:,}."
            )

    def _check_channels(self) -> None:
        if self.shared_channels and self.sensing.hides_channels:
            raise ValueError("shared_channels cannot be hidden; remove it or sensing.")
        confusion = self.sensing.confusion
        for index, user_class in enumerate(self.classes):
            if confusion is not None and len(confusion) != user_class.conditions:
                raise ValueError(
                    f"sensing.confusion has {len(confusion)} rows but classes[{index}] has "
                    f"{user_class.conditions} conditions; match them, or give sensing.error."
                )
            if self.shared_channels and user_class.replay:
                raise ValueError(f"shared_channels cannot replay; remove classes[{index}].replay.")
            if self.shared_channels and np.count_nonzero(user_class.initial) > 1:
                raise ValueError(
                    f"classes[{index}].initial {list(user_class.initial)} splits users who share "
                    "a channel; put them all in one condition."
                )

    @property
    def groups(self) -> int:
        return sum(user_class.conditions for user_class in self.classes)

    @property
    def places(self) -> int:
        return sum(user_class.capacity for user_class in self.classes)

    @property
    def usable_servers(self) -> int:
        """The servers that can be busy at once, given the places and `one_per_class`."""
        return min(self.servers, len(self.classes) if self.one_per_class else self.places)

    @property
    def group_class(self) -> NDArray[np.int64]:
        """The class of each group."""
        return np.repeat(np.arange(len(self.classes)), self.per_class("conditions"))

    @property
    def group_condition(self) -> NDArray[np.int64]:
        """The condition of each group."""
        return np.arange(self.groups) - self.first_group[self.group_class]

    @property
    def first_group(self) -> NDArray[np.int64]:
        """The group of each class's worst condition."""
        conditions = self.per_class("conditions")
        return np.cumsum(conditions) - conditions

    @property
    def place_class(self) -> NDArray[np.int64]:
        """The class of each place."""
        return np.repeat(np.arange(len(self.classes)), self.per_class("capacity"))

    def per_class(self, field: str) -> NDArray[Any]:
        """A `UserClass` attribute as an array with an entry for each class."""
        return np.array([getattr(user_class, field) for user_class in self.classes])

    def per_group(self, field: str) -> NDArray[Any]:
        """A `UserClass` attribute as an array with an entry for each group."""
        return np.concatenate(
            [np.broadcast_to(getattr(each, field), each.conditions) for each in self.classes]
        )

    def place_groups(self, counts: NDArray[Any]) -> NDArray[np.int64]:
        """The group at each place, or −1, given the users in each group on the last axis.

        A class's users fill its first places, best condition first.
        """
        blocks = []
        for first, user_class in zip(self.first_group, self.classes, strict=True):
            best = first + user_class.conditions - 1
            places = np.arange(user_class.capacity)
            block = np.full((*counts.shape[:-1], len(places)), best)
            filled = np.zeros((*counts.shape[:-1], 1), np.int64)
            for group in range(best, first - 1, -1):
                filled += counts[..., group, None].astype(np.int64)
                block -= places >= filled
            blocks.append(np.where(block < first, -1, block))
        return np.concatenate(blocks, axis=-1)

    @property
    def is_batch(self) -> bool:
        """Whether there are only initial users, and no arrivals."""
        return not any(user_class.arrival_rate for user_class in self.classes)

    @property
    def class_weights(self) -> NDArray[Any]:
        """For means over flows: each class's arrival rate, or its initial users in a batch."""
        if self.is_batch:
            return np.array([sum(user_class.initial) for user_class in self.classes])
        return self.per_class("arrival_rate")

    @property
    def load(self) -> float:
        """ϱ*: the share of the servers' slots needed if users were served only at their best.

        A condition that a user's channel does not keep returning to does not count as its best.
        With `one_per_class`, it is at least the busiest class's share of its one server.
        """
        needed = [each.slots_needed(each.arrival, self.slot_seconds) for each in self.classes]
        return float(max(sum(needed) / self.servers, max(needed) if self.one_per_class else 0))

    @property
    def overloaded(self) -> bool:
        """Whether ϱ* ≥ 1, so that only blocking keeps the queues finite."""
        return self.load >= 1 - 1e-12

    @property
    def beyond_counts(self) -> str | None:
        """Why the users in each group are not an observed Markov state; None if they are."""
        if self.sensing.hides_channels:
            return f"its channels are hidden (sensing {self.sensing.kind!r})"
        for user_class in self.classes:
            if user_class.size.kind != "geometric":
                return f"class {user_class.name!r} has {user_class.size.kind} sizes"
            if user_class.replay:
                return f"class {user_class.name!r} replays a trace"
        return None

    @property
    def shows_own_rates(self) -> bool:
        """Whether an observed `completion` is a user's own, and not that of its group."""
        measured = any(user_class.has_measured_rates for user_class in self.classes)
        return measured and not self.sensing.hides_channels

    @property
    def limits(self) -> tuple[Limit, ...]:
        """Class by class, and within a class `max_delay`, `max_blocking` and then `max_late`."""
        return tuple(limits_of(self.classes))

    @property
    def has_deadlines(self) -> bool:
        return any(user_class.deadline for user_class in self.classes)

    def without_limits(self) -> Self:
        """The same system with no limits and no deadlines. Every policy costs the same there."""
        return self.replace(**dict.fromkeys(KEYS)) if self.limits or self.has_deadlines else self

    def limits_ignored_by(self, what: str) -> tuple[str, ...]:
        """A note that something takes no account of the limits, if there are any."""
        return (f"{what} takes no account of the scenario's limits.",) if self.limits else ()

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of any result on this scenario should know."""
        if not any(isinstance(c.replay, Replay) and c.replay.rates is None for c in self.classes):
            return ()
        return (
            "The replay serves each condition's mean rate, which hides outages and slow stretches. "
            'For each sample\'s own rate, add rates = "measured" to the replay, or fit the logs '
            'again. With rates = "mean" it stays as it is, without this note.',
        )

    def to_dict(self) -> dict[str, Any]:
        """Plain dicts, lists and numbers, from which `load_scenario` gives an equal scenario."""
        always = {"version": self.version, "servers": self.servers, "arrivals": self.arrivals}
        fields = always | self.model_dump(mode="json", exclude_defaults=True, exclude={"classes"})
        fields["classes"] = [user_class._as_given() for user_class in self.classes]
        return {key: fields[key] for key in Scenario.model_fields if key in fields}

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> Self:
        try:
            return cls.model_validate(fields)
        except ValidationError as error:
            raise FlowSchedError(describe_problems(error)) from None

    def replace(self, **changes: Any) -> Self:
        """A checked copy with other values. A class's field is set in every class.

        For example `scenario.replace(servers=2, capacity=30)`. `load` is the copy's whole load:
        after the other changes, all arrival rates are scaled alike to reach it.
        """
        if "load" in changes:
            load = changes.pop("load")
            return self.replace(**changes)._at_load(load)
        fields = self.to_dict()
        for key, value in changes.items():
            if key in Scenario.model_fields:
                fields[key] = copy.deepcopy(value)
            elif key in UserClass.model_fields:
                for table in fields["classes"]:
                    make_room_for(table, key)
                    table[key] = value
            else:
                known = {**Scenario.model_fields, **UserClass.model_fields}
                raise FlowSchedError(unknown_name("scenario field", key, known))
        return self.from_dict(fields)

    def _at_load(self, load: Any) -> Self:
        is_number = isinstance(load, numbers.Real) and not isinstance(load, bool)
        if not (is_number and 0 < load < math.inf):
            raise FlowSchedError(f"load is {load!r}; give a number above 0.")
        if not 0 < self.load < math.inf:
            raise FlowSchedError(f"the load is {self.load} at any scale of the arrival rates.")
        fields, factor = self.to_dict(), float(load) / self.load
        for table in fields["classes"]:
            for key in table.keys() & ARRIVAL_FORMS:
                table[key] = np.multiply(table[key], factor).tolist()
        return self.from_dict(fields)
