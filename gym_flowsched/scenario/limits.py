"""Service limits: a ceiling on one class's mean delay, or on its share of blocked or late flows."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from gym_flowsched.scenario.user_class import UserClass

KINDS = ("delay", "blocking", "late")
KEYS = ("max_delay", "max_blocking", "max_late", "deadline")


class Limit(NamedTuple):
    """One of `Scenario.limits`."""

    user_class: int
    """The position of the class."""
    kind: str
    """The figure that is limited: "delay", "blocking" or "late"."""
    value: float
    """In slots for a delay, and otherwise a share of the class's arrivals."""
    arrival_rate: float

    def usage(self, present: Any, blocked: Any, late: Any) -> Any:
        """How much of the limit a slot uses up. The limit is met if the mean is at most 1.

        The mean delay is present / (arrivals − blocked) by Little's law, so its limit is linear.

        Args:
            present: The class's users before service.
            blocked: Its arrivals that were blocked.
            late: Its flows that became late, with the blocked ones.
        """
        used = {"delay": present + self.value * blocked, "blocking": blocked, "late": late}
        return used[self.kind] / (self.value * self.arrival_rate)


def limits_of(classes: Sequence[UserClass]) -> Iterator[Limit]:
    for position, each in enumerate(classes):
        for kind in KINDS:
            if (value := getattr(each, f"max_{kind}")) is not None:
                yield Limit(position, kind, value, each.arrival_rate)
