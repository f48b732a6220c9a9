"""The result of comparing policies on a scenario."""

import html
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gym_flowsched import __version__
from gym_flowsched._util.output import plain
from gym_flowsched.comparing.units import in_user_units
from gym_flowsched.errors import FlowSchedError, unknown_name
from gym_flowsched.exact import HasValues
from gym_flowsched.metrics import Performance
from gym_flowsched.scenario import Scenario
from gym_flowsched.simulation import Estimate

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Reference:
    """What gaps are measured from. A gap to a "bound" is at least the gap to the "optimum"."""

    kind: str
    cost: float
    performance: Performance | None = None
    """The optimal policy's figures, where they were computed."""


@dataclass(frozen=True)
class PolicyResult(HasValues):
    """One policy's figures. Half-widths are those of 95% intervals, and 0 when exact.

    An exact result also has the policy's `values` and `action_values`.
    """

    name: str
    performance: Performance
    gap: float | None
    """cost / reference − 1; None without a reference."""
    difference: float
    """Its cost less that of the first policy, paired when simulated."""
    difference_half_width: float = 0.0
    estimate: Estimate | None = field(default=None, repr=False)
    """When simulated: every figure's interval, delay percentiles and fairness."""

    @property
    def cost(self) -> float:
        return self.performance.total.cost

    @property
    def half_width(self) -> float:
        return self.estimate.half_width if self.estimate else 0.0

    @property
    def costs(self) -> NDArray[np.float64]:
        """The cost in each replication, or the one exact cost."""
        return self.estimate.costs if self.estimate else np.array([self.cost])

    @property
    def delay(self) -> float:
        return self.performance.total.delay

    @property
    def blocking(self) -> float:
        return self.performance.total.blocking

    @property
    def throughput(self) -> float:
        return self.performance.total.throughput


@dataclass(frozen=True)
class Comparison:
    """`comparison["pi-star"]` is that policy's result, and printing it shows the table."""

    scenario: Scenario
    method: str
    """The one used: "exact" or "simulate"."""
    discount: float
    reference: Reference | None
    policies: tuple[PolicyResult, ...]
    notes: tuple[str, ...] = ()
    seed: int | None = None
    slots: int | None = None
    """The slots simulated for each policy, without the warm-up."""

    def __str__(self) -> str:
        from gym_flowsched.comparing.report import comparison_text

        return comparison_text(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"

    def __getitem__(self, name: str) -> PolicyResult:
        by_name = {policy.name: policy for policy in self.policies}
        if name not in by_name:
            raise FlowSchedError(unknown_name("policy", name, by_name))
        return by_name[name]

    def to_dict(self) -> dict[str, Any]:
        """What `flowsched compare --json` prints."""
        reference = None
        if self.reference:
            reference = self._figures(self.reference.performance)
            reference |= {"kind": self.reference.kind, "cost": self.reference.cost}
        return plain(
            {
                "version": FORMAT_VERSION,
                "package_version": __version__,
                "scenario": self.scenario.to_dict(),
                "load": self.scenario.load,
                "overloaded": self.scenario.overloaded,
                "method": self.method,
                "discount": self.discount,
                "seed": self.seed,
                "slots": self.slots,
                "reference": reference,
                "policies": [self._policy_dict(policy) for policy in self.policies],
                "notes": list(self.notes),
            }
        )

    def _policy_dict(self, policy: PolicyResult) -> dict[str, Any]:
        keys = ("name", "cost", "half_width", "gap", "difference", "difference_half_width")
        result = {key: getattr(policy, key) for key in keys} | self._figures(policy.performance)
        if estimate := policy.estimate:
            result |= {
                "slots": estimate.slots,
                "control_variates": estimate.plain_costs is not None,
                "delay_percentiles": estimate.delay_percentiles,
                "fairness": estimate.fairness,
                "half_widths": self._figures(estimate.half_widths, policy.performance)
                | {
                    "delay_percentiles": estimate.delay_percentile_half_widths,
                    "fairness": estimate.fairness_half_width,
                },
            }
        return result

    def _figures(
        self, performance: Performance | None, around: Performance | None = None
    ) -> dict[str, Any]:
        if performance is None:
            return {}
        pairs = zip(self.scenario.classes, performance.by_class, strict=True)
        total, *units = in_user_units(self.scenario, performance, around)
        classes = [
            {"name": each.name, **asdict(metrics), **own}
            for (each, metrics), own in zip(pairs, units, strict=True)
        ]
        return {**asdict(performance.total), **total, "classes": classes}
