"""What the exact method and the simulator both report about a policy."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Metrics:
    """Figures for one class, or for all users.

    Only `cost` depends on the discount; the others describe the policy's long run, or the whole
    of a batch.
    """

    cost: float
    delay: float
    """Mean slots for which a flow is present: infinite if some never finish, NaN with no flows."""
    blocking: float
    """The fraction of arrivals that is blocked."""
    throughput: float
    """Completions per slot. For a batch, its users over the expected slots until it is empty."""
    late: float | None = None
    """The fraction of arrivals that is blocked or misses its deadline, over the classes that have
    one. Only a simulation measures it."""


@dataclass(frozen=True)
class Performance:
    total: Metrics
    by_class: tuple[Metrics, ...]
