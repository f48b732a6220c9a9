"""The result of `replay_study`: its figures, its verdict on the chain, its tables and its JSON."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gym_flowsched._util.output import plain
from gym_flowsched._util.result import Result
from gym_flowsched._util.tables import number, paragraph, table_text, with_interval
from gym_flowsched._version import __version__
from gym_flowsched.scenario import Scenario
from gym_flowsched.simulation import Estimate, mean_interval

FORMAT_VERSION = 1
_CLOSE = 0.05
"""A chain whose costs are all surely within this share of the logs' can stand in for them."""
_MUCH_BLOCKING = 0.001
_Pair = tuple[float, float]


@dataclass(frozen=True)
class ReplayStudy(Result):
    """Estimates by policy. The logs that are *judged* are the held-out ones, or else the fitted."""

    scenario: Scenario
    chain: dict[str, Estimate]
    fitted: dict[str, Estimate]
    held_out: dict[str, Estimate]
    """Empty if no logs were held out."""
    resampled: dict[str, NDArray[np.float64]]
    """The cost on each bootstrap resample of the judged logs."""
    strongest_rule: str
    """Of the rules that were run, the one that costs least on the judged logs."""
    logs: dict[str, tuple[str, ...]]
    """The judged ones, by class."""
    slots: int
    seed: int
    notes: tuple[str, ...]

    @property
    def judged(self) -> dict[str, Estimate]:
        return self.held_out or self.fitted

    def chain_error(self, policy: str) -> _Pair:
        """The chain's cost / that on the fitted logs − 1, and the half-width of its interval."""
        return _excess(self.chain[policy], self.fitted[policy])

    def saving(self, policy: str) -> _Pair:
        """The share of the strongest rule's cost that it saves, and the paired half-width."""
        excess, half_width = _excess(self.judged[policy], self.judged[self.strongest_rule])
        return 0.0 - excess, half_width

    def cost_range(self, policy: str) -> _Pair | None:
        """The 5th and 95th percentiles over resamples of the files."""
        return _range(self.resampled[policy])

    def saving_range(self, policy: str) -> _Pair | None:
        """The same for the saving, with both policies on the same files."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return _range(1 - self.resampled[policy] / self.resampled[self.strongest_rule])

    @property
    def misranked(self) -> list[tuple[str, str]]:
        """Pairs whose first is clearly cheaper on the chain, but dearer on the fitted logs."""
        return [
            (one, other)
            for one, other in itertools.permutations(self.chain, 2)
            if sum(self.chain[one].minus(self.chain[other])) < 0
            and sum(self.fitted[other].minus(self.fitted[one])) < 0
        ]

    @property
    def verdict(self) -> str:
        """How far the chain can be trusted, in words."""
        errors, widths = np.array([self.chain_error(each) for each in self.chain]).T
        if (np.abs(errors) + widths <= _CLOSE).all():
            text = f"The chain can be trusted to within {_CLOSE:.0%} for these policies' costs."
        elif (np.abs(errors) - widths > _CLOSE).any():
            span = " to ".join(dict.fromkeys(f"{e:+z.0%}" for e in (errors.min(), errors.max())))
            text = f"Do not trust the chain's costs: they are off by {span}."
        else:
            text = (
                f"The chain's costs are off by at most {(np.abs(errors) + widths).max():.0%}. This "
                f"run cannot tell whether they are within {_CLOSE:.0%}; more slots may."
            )
        if pairs := self.misranked:
            more = f" In all, it reverses {len(pairs)} pairs of policies." * (len(pairs) > 1)
            return f"{text} It prefers {pairs[0][0]} to {pairs[0][1]}, but the logs do not.{more}"
        return text + " No two policies clearly change places." * (len(self.chain) > 1)

    def __str__(self) -> str:
        heading = (
            f"{self.scenario.name or 'scenario'}: cost, simulated with seed {self.seed} for "
            f"{self.slots:,} slots; ± is the simulation's 95% interval"
        )
        counts = ", ".join(f"{len(paths)} of {name}" for name, paths in self.logs.items())
        judged = (
            f"On the {'held-out' if self.held_out else 'fitted'} logs ({counts}), with savings "
            f"against {self.strongest_rule}, the strongest of these rules there:"
        )
        parts = [paragraph(heading), self._chain_table(), paragraph(self.verdict)]
        parts += [paragraph(judged), self._judged_table(), *map(paragraph, self._all_notes())]
        return "\n\n".join(parts)

    def _chain_table(self) -> str:
        rows = [
            [
                name,
                _cost(self.chain[name]),
                _cost(self.fitted[name]),
                _percent(self.chain_error(name)),
            ]
            for name in self.chain
        ]
        return table_text(["policy", "on the chain", "on the fitted logs", "chain's error %"], rows)

    def _judged_table(self) -> str:
        rows = []
        for name, estimate in self.judged.items():
            saving = [_percent(self.saving(name)), _span(self.saving_range(name), 100, ".1f")]
            savings = ["-", "-"] if name == self.strongest_rule else saving
            rows.append([name, _cost(estimate), _span(self.cost_range(name), 1, "#.3g"), *savings])
        return table_text(["policy", "cost", "over files", "saving %", "over files"], rows)

    def _all_notes(self) -> list[str]:
        notes = list(self.notes)
        if resamples := len(self.resampled[self.strongest_rule]):
            notes.insert(
                0,
                f'"Over files" holds 90% of {resamples} resamples of these logs: what other logs '
                "like them might give.",
            )
        blocking = {
            name: max(runs[name].performance.total.blocking for runs in (self.fitted, self.judged))
            for name in self.chain
        }
        if much := [f"{n} {share:.1%}" for n, share in blocking.items() if share >= _MUCH_BLOCKING]:
            notes.append(
                f"Flows were blocked on the logs ({', '.join(much)}). That hides how they pile up, "
                "and a policy can save by blocking more; raise the capacity."
            )
        return notes

    def to_dict(self) -> dict[str, Any]:
        """What `flowsched replay --json` prints."""
        return plain(
            {
                "version": FORMAT_VERSION,
                "package_version": __version__,
                "scenario": self.scenario.to_dict(),
                "seed": self.seed,
                "slots": self.slots,
                "judged_on": "held_out" if self.held_out else "fitted",
                "logs": self.logs,
                "strongest_rule": self.strongest_rule,
                "policies": [self._policy_dict(name) for name in self.chain],
                "misranked": self.misranked,
                "verdict": self.verdict,
                "notes": self._all_notes(),
            }
        )

    def _policy_dict(self, name: str) -> dict[str, Any]:
        return {
            "name": name,
            "chain": _figures(self.chain[name]),
            "fitted": _figures(self.fitted[name]),
            "held_out": _figures(self.held_out[name]) if self.held_out else None,
            **dict(
                zip(("chain_error", "chain_error_half_width"), self.chain_error(name), strict=True)
            ),
            **dict(zip(("saving", "saving_half_width"), self.saving(name), strict=True)),
            "cost_range": self.cost_range(name),
            "saving_range": self.saving_range(name),
            "resampled": self.resampled[name],
        }


def _excess(one: Estimate, base: Estimate) -> _Pair:
    """one / base − 1, with the delta method's interval. Runs of one seed pair up."""
    if not base.cost:
        return np.nan, np.nan
    ratio = one.cost / base.cost
    if one.independent or base.independent or len(one.costs) != len(base.costs):
        return ratio - 1, float(np.hypot(one.half_width, ratio * base.half_width)) / base.cost
    return ratio - 1, mean_interval(one.costs - ratio * base.costs)[1] / base.cost


def _range(values: NDArray[np.float64]) -> _Pair | None:
    if not len(values):
        return None
    # Of the usual estimates of a percentile, this one holds the stated share of new values.
    low, high = np.percentile(values, [5, 95], method="weibull")
    return float(low), float(high)


def _figures(estimate: Estimate) -> dict[str, float]:
    total = estimate.performance.total
    return {
        "cost": total.cost,
        "half_width": estimate.half_width,
        "delay": total.delay,
        "blocking": total.blocking,
    }


def _cost(estimate: Estimate) -> str:
    return with_interval(estimate.cost, estimate.half_width)


def _percent(share: _Pair) -> str:
    return with_interval(100 * share[0], 100 * share[1])


def _span(ends: _Pair | None, scale: float, form: str) -> str:
    return (
        "-" if ends is None else " to ".join(number(scale * end, form).rstrip(".") for end in ends)
    )
