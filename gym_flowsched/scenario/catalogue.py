"""Built-in scenarios: the paper's Table 1, and the files in `builtin/`."""

import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from importlib import resources
from typing import Any

from gym_flowsched.errors import FlowSchedError, check_choice

_Channel = tuple[float, float, float, float]
"""μ_B, μ_G, q_BG and q_GG."""


@dataclass(frozen=True)
class PaperScenario:
    """A row of Table 1: two classes, with one parameter that varies from `low` to `high`."""

    parameter: str
    low: float
    high: float
    default: float
    summary: str
    channels: Callable[[float], tuple[_Channel, _Channel]]
    arrivals: tuple[float, float] = (0.002, 0.01)

    def classes(self, value: float) -> list[dict[str, Any]]:
        return [
            {
                "completion": [_tidy(bad), _tidy(good)],
                "transition": [[_tidy(1 - q), _tidy(q)] for q in (q_bg, q_gg)],
                "arrival": [rate, rate],
            }
            for (bad, good, q_bg, q_gg), rate in zip(
                self.channels(value), self.arrivals, strict=True
            )
        ]


def _tidy(value: float) -> float:
    """Drop the float noise of 1 − 0.84, which would show in a printed file."""
    return float(f"{value:.11g}")


_SHORT_JOBS = (0.1, 0.2, 0.1, 0.4)

# fmt: off
PAPER_SCENARIOS = {
    "scenario1": PaperScenario(
        "q1BG", 0.1, 0.9, 0.5, "slow to fast fading",
        lambda q: ((0.001, 0.01, q, 1 - q), _SHORT_JOBS),
    ),
    "scenario2": PaperScenario(
        "μ1B", 0.05, 0.25, 0.15, "one-slot jobs in overload",
        lambda bad: ((bad, 1.0, 0.99999, 0.00001), (0.0002, 0.1, 0.01, 0.01)),
        arrivals=(0.1, 0.3),
    ),
    "scenario3": PaperScenario(
        "q1GG", 0.1, 0.9, 0.1, "short to long good spells",
        lambda q: ((0.001, 0.01, 0.2, q), _SHORT_JOBS),
    ),
    "scenario4": PaperScenario(
        "α", 0.1, 2.0, 0.5, "job size of class 1",
        lambda alpha: ((alpha * 0.001, alpha * 0.01, 0.2, 0.84), _SHORT_JOBS),
    ),
    "scenario5": PaperScenario(
        "α", 0.01, 0.2, 0.05, "long jobs in class 2",
        lambda alpha: ((0.0072, 0.009, 0.2, 0.8), (alpha * 0.1, alpha * 0.2, 0.1, 0.9)),
    ),
    "scenario6": PaperScenario(
        "α", 0.1, 2.0, 0.2, "job size of class 2",
        lambda alpha: ((0.0072, 0.009, 0.2, 0.84), (alpha * 0.1, alpha * 0.2, 0.1, 0.4)),
    ),
}
# fmt: on

_FILES = resources.files("gym_flowsched.scenario.builtin")


def builtin_names() -> list[str]:
    files = sorted(file.name for file in _FILES.iterdir() if file.name.endswith(".toml"))
    return [*PAPER_SCENARIOS, *(name.removesuffix(".toml") for name in files)]


def builtin_fields(reference: str) -> dict[str, Any]:
    """The fields of `NAME`, or of `NAME:VALUE` for one of the paper's scenarios."""
    name, has_value, text = reference.partition(":")
    check_choice("scenario", name, builtin_names())
    if name not in PAPER_SCENARIOS:
        if has_value:
            raise FlowSchedError(f"{name} has no parameter; drop ':{text}'.")
        return {"name": name, **tomllib.loads((_FILES / f"{name}.toml").read_text("utf-8"))}
    row = PAPER_SCENARIOS[name]
    try:
        value = float(text) if has_value else row.default
    except ValueError:
        raise FlowSchedError(
            f"{row.parameter} is {text!r}; give a number, as in {name}:{row.default}."
        ) from None
    if not all(
        0 <= bad <= good <= 1 and 0 <= min(q) <= max(q) <= 1
        for bad, good, *q in row.channels(value)
    ):
        raise FlowSchedError(
            f"{row.parameter} is {text}, which puts a probability out of range; Table 1 has it "
            f"from {row.low} to {row.high:g}."
        )
    return {
        "name": f"{name}:{value:.11g}",
        "description": f"Table 1: {row.summary} ({row.parameter} from {row.low} to {row.high:g})",
        "classes": row.classes(value),
    }
