"""The result of `compare`, and its JSON."""

import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from gym_flowsched._old_paths import old_names
from gym_flowsched._util.output import plain
from gym_flowsched._util.result import Result
from gym_flowsched._version import __version__
from gym_flowsched.comparing.limits import limited_figure, meets
from gym_flowsched.comparing.records import ComparisonFigures, PolicyResult
from gym_flowsched.comparing.report import comparison_text
from gym_flowsched.comparing.units import in_user_units
from gym_flowsched.metrics import Metrics, Performance

__getattr__ = old_names(__name__)

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Comparison(ComparisonFigures, Result):
    """`comparison["pi-star"]` is that policy's result, and printing it shows the table."""

    def __str__(self) -> str:
        return comparison_text(self)

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draw the costs into a PNG, PDF or SVG file."""
        from gym_flowsched.comparing.plot import plot_comparison

        plot_comparison(self, Path(path))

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
                **self._limits_dict(),
                "notes": list(self.notes),
            }
        )

    def _limits_dict(self) -> dict[str, Any]:
        limits = [
            {
                "class": self.scenario.classes[each.user_class].name,
                "kind": each.kind,
                "value": each.value,
            }
            for each in self.scenario.limits
        ]
        return (
            {"limits": limits, "mixture": self.mixture and asdict(self.mixture)} if limits else {}
        )

    def _policy_dict(self, policy: PolicyResult) -> dict[str, Any]:
        keys = ("name", "cost", "half_width", "gap", "difference", "difference_half_width")
        result = {key: getattr(policy, key) for key in keys} | self._figures(policy.performance)
        result["meets_limits"] = policy.meets_limits
        if self.scenario.limits:
            result["limits"] = [
                {
                    "figure": limited_figure(each, policy.performance),
                    "met": meets(each, policy.performance, policy.estimate),
                }
                for each in self.scenario.limits
            ]
        if estimate := policy.estimate:
            result |= {
                "slots": estimate.slots,
                "control_variates": estimate.plain_costs is not None,
                "delay_percentiles": estimate.delay_percentiles,
                "flow_throughput_percentiles": estimate.flow_throughput_percentiles,
                "fairness": estimate.fairness,
                "half_widths": self._figures(estimate.half_widths, policy.performance)
                | {
                    "delay_percentiles": estimate.delay_percentile_half_widths,
                    "flow_throughput_percentiles": estimate.flow_throughput_percentile_half_widths,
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
            {"name": each.name, **_measured(metrics), **own}
            for (each, metrics), own in zip(pairs, units, strict=True)
        ]
        return {**_measured(performance.total), **total, "classes": classes}


def _measured(metrics: Metrics) -> dict[str, float]:
    return {key: value for key, value in asdict(metrics).items() if value is not None}
