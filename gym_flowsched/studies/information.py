"""The value of information: the cost at each level of knowledge about the channels.

Only the first level's optimum is known. Each other one is bracketed: from above by the cost of a
named rule that knows no more than that level allows, and from below by a certified bound.
"""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gym_flowsched import exact
from gym_flowsched._util.progress import progress_bar
from gym_flowsched._util.result import Result
from gym_flowsched._version import __version__
from gym_flowsched.baselines import make_baseline
from gym_flowsched.baselines.names import parse_name
from gym_flowsched.comparing import (
    QUICK_STATES,
    Comparison,
    Reference,
    best_reference,
    compare,
    simulate,
)
from gym_flowsched.errors import check_discount
from gym_flowsched.exact.bounds.best import SENSINGS_WITH_A_BOUND, check_effort
from gym_flowsched.metrics import Metrics
from gym_flowsched.scenario import Scenario, ScenarioLike, Sensing, load_scenario
from gym_flowsched.simulation import Estimate
from gym_flowsched.studies.information_records import InformationFigures, Level
from gym_flowsched.studies.information_report import information_text, plot_information

FORMAT_VERSION = 1
DEFAULT_SLOTS = 4_000_000
DEFAULT_EFFORT = 0.1

_BASE_RULE = "pi-star"
_ON_READINGS = ("pi-star-belief", "cmu-belief", "pi-star")
_HIDDEN_RULES = {
    "delayed": _ON_READINGS,
    "noisy": _ON_READINGS,
    "served": ("whittle-belief", *_ON_READINGS),
    "none": ("cmu-belief", "pi-star-belief", "random"),
}
_PILOT_SHARE = 8
_PILOT_REPLICATIONS = 8


@dataclass(frozen=True)
class Information(InformationFigures, Result):
    """Printing it shows the tables."""

    def __str__(self) -> str:
        return information_text(self)

    def plot(self, path: Path | str) -> None:
        """Draw each level's bracket, and replace the PNG, PDF or SVG file at `path` with it."""
        plot_information(self, path)

    def to_dict(self) -> dict[str, Any]:
        """What `flowsched information --json` prints."""
        reference = self.reference and {"kind": self.reference.kind, "cost": self.reference.cost}
        return {
            "version": FORMAT_VERSION,
            "package_version": __version__,
            "scenario": self.scenario.to_dict(),
            "discount": self.discount,
            "seed": self.seed,
            "slots": self.slots,
            "reference": reference,
            "levels": [dataclasses.asdict(level) for level in self.levels],
            "notes": list(self.notes),
        }


@dataclass(frozen=True)
class _Setting:
    name: str
    scenario: Scenario
    candidates: tuple[str, ...]


def information(
    scenario: ScenarioLike,
    *,
    windows: Iterable[int] = (1000, 100, 10),
    delays: Iterable[int] = (1, 4, 16),
    errors: Iterable[float] = (0.05, 0.2),
    discount: float = 1.0,
    slots: int = DEFAULT_SLOTS,
    seed: int = 0,
    effort: float = DEFAULT_EFFORT,
    progress: bool = False,
) -> Information:
    """The cost at each level of knowledge, from the optimum down to no readings at all.

    A level without an exact cost is simulated for `slots` on the same flows as pi-star. Where
    pi-star's own cost is exact, the level's is that plus their paired difference. Among several
    rules for a level, a shorter run with another seed picks one.

    Args:
        scenario: A built-in name, a file, a dict or a `Scenario`.
        windows: For levels that estimate the channels from so many past transitions.
        delays: For levels whose readings are so many slots old.
        errors: For levels whose readings are wrong with these probabilities.
        discount: β from 0 to 1; 1 is the mean cost.
        slots: The slots to simulate for each level.
        seed: Fixes every random number.
        effort: For each hidden level's bound, as in `lower_bound`.
        progress: Show progress bars, if at a terminal.
    """
    given = load_scenario(scenario)
    scenario = given.without_limits()
    check_discount(discount)
    check_effort(effort)
    seen = scenario.replace(sensing="present")
    settings = _seen_settings(seen, windows) + _hidden_settings(scenario, delays, errors)
    notes = [*given.limits_ignored_by("This study"), *_caveats(scenario)]
    solved = None
    if obstacle := exact.refusal(seen, max_states=QUICK_STATES):
        notes.append(f"No level is exact: {obstacle}")
        reference = best_reference(seen, discount, QUICK_STATES, progress, notes)
    else:
        rules = [_BASE_RULE, "pi-ss", "cmu"]
        solved = compare(seen, rules, method="exact", discount=discount, progress=progress)
        reference, notes = solved.reference, [*solved.notes, *notes]

    study = _Study(seen, solved, reference, {"discount": discount, "slots": slots, "seed": seed})
    levels = study.optimum()
    bounds = _bounds(settings, reference, discount, effort, progress)
    with progress_bar("levels", len(settings), progress) as report:
        for done, setting in enumerate(settings):
            report(done, setting.name)
            lower = _best_bound(setting.scenario.sensing, bounds)
            levels.append(dataclasses.replace(study.level(setting), lower=lower))
    all_notes = (*notes, *study.warnings)
    return Information(scenario, discount, seed, slots, reference, tuple(levels), all_notes)


def _seen_settings(seen: Scenario, windows: Iterable[int]) -> list[_Setting]:
    estimated = [parse_name(f"pi-star-window:{window}") for window in dict.fromkeys(windows)]
    return [
        _Setting("transitions", seen, (_BASE_RULE,)),
        _Setting("steady state", seen, ("pi-ss",)),
        *(_Setting(f"window {name.window}", seen, (name.text,)) for name in estimated),
        _Setting("present rate", seen, ("cmu",)),
    ]


def _hidden_settings(
    scenario: Scenario, delays: Iterable[int], errors: Iterable[float]
) -> list[_Setting]:
    """The scenario's own sensing is among them."""
    if scenario.shared_channels:
        return []
    sensings = [
        *({"kind": "delayed", "delay": delay} for delay in delays),
        *({"kind": "noisy", "error": error} for error in errors),
        *([scenario.sensing] if scenario.sensing.kind in ("delayed", "noisy") else []),
        "served",
        "none",
    ]
    variants = dict.fromkeys(scenario.replace(sensing=sensing) for sensing in sensings)
    return [
        _Setting(_sensing_name(each.sensing), each, _HIDDEN_RULES[each.sensing.kind])
        for each in variants
    ]


def _sensing_name(sensing: Sensing) -> str:
    if sensing.kind == "delayed":
        return f"delay {sensing.delay}"
    if sensing.kind == "noisy":
        return "noise as given" if sensing.error is None else f"noise {100 * sensing.error:g}%"
    return "served only" if sensing.kind == "served" else "none"


def _bounds(
    settings: list[_Setting],
    reference: Reference | None,
    discount: float,
    effort: float,
    progress: bool,
) -> dict[Sensing, float]:
    """For each sensing that has a lower bound of its own. Noisy readings have none."""
    if reference is None:
        return {}
    bounds = {Sensing(kind="present"): reference.cost}
    for scenario in (setting.scenario for setting in settings):
        if scenario.sensing.kind in SENSINGS_WITH_A_BOUND:
            bound = exact.lower_bound(scenario, discount=discount, effort=effort, progress=progress)
            bounds[scenario.sensing] = bound.cost
    return bounds


def _best_bound(sensing: Sensing, bounds: dict[Sensing, float]) -> float | None:
    """A bound also holds for every scheduler that knows less."""
    return max((cost for other, cost in bounds.items() if _tells(other, sensing)), default=None)


def _tells(better: Sensing, worse: Sensing) -> bool:
    """Whether a scheduler that remembers the `better` readings has the `worse` ones too."""
    if better == worse or better.kind == "present" or worse.kind == "none":
        return True
    # A served user's condition is read one slot later.
    youngest = 1 if worse.kind == "served" else worse.delay
    return better.delay is not None and youngest is not None and better.delay <= youngest


def _caveats(scenario: Scenario) -> list[str]:
    notes = []
    if scenario.shared_channels:
        notes.append("Shared channels cannot be hidden, so the levels stop at the present rate.")
    if any(each.size.kind != "geometric" for each in scenario.classes):
        notes.append("No level uses sizes or attained service.")
    return notes


class _Study:
    """Measures levels against pi-star with full knowledge."""

    def __init__(
        self,
        seen: Scenario,
        solved: Comparison | None,
        reference: Reference | None,
        options: dict[str, Any],
    ) -> None:
        self._reference, self._options = reference, options
        self._exact = {each.name: each for each in solved.policies} if solved else {}
        self._base = self._simulate(seen, _BASE_RULE)
        self.warnings: list[str] = []
        if self._exact:
            known = self._exact[_BASE_RULE].cost
            if abs(self._base.cost - known) > 2 * self._base.half_width + 1e-5 * known:
                self.warnings.append(
                    f"Simulation gives {_BASE_RULE} {self._base.cost:.4g} against its exact "
                    f"{known:.4g}, so the simulated levels have not settled; simulate more slots."
                )

    def optimum(self) -> list[Level]:
        if not (self._reference and self._reference.performance):
            return []
        level = self._exact_level("optimum", "optimal", self._reference.performance.total)
        return [dataclasses.replace(level, lower=self._reference.cost)]

    def level(self, setting: _Setting) -> Level:
        rule = self._pick(setting)
        if rule in self._exact and not setting.scenario.sensing.hides_channels:
            return self._exact_level(setting.name, rule, self._exact[rule].performance.total)
        is_base = setting.candidates == (_BASE_RULE,)
        estimate = self._base if is_base else self._simulate(setting.scenario, rule)
        self.warnings += [f"For {setting.name}, {warning}" for warning in estimate.warnings]
        difference, paired = estimate.minus(self._base)
        cost, half_width = estimate.cost, estimate.half_width
        if self._exact:
            cost, half_width = self._exact[_BASE_RULE].cost + difference, paired
        blocking = (estimate.performance.total.blocking, estimate.half_widths.total.blocking)
        figures = (cost, half_width, self._gap(cost), difference, paired)
        return Level(setting.name, rule, False, *figures, *blocking)

    def _exact_level(self, name: str, rule: str, total: Metrics) -> Level:
        difference = total.cost - self._exact[_BASE_RULE].cost
        figures = (total.cost, 0.0, self._gap(total.cost), difference, 0.0)
        return Level(name, rule, True, *figures, total.blocking, 0.0)

    def _gap(self, cost: float) -> float | None:
        reference = self._reference
        return cost / reference.cost - 1 if reference and reference.cost > 0 else None

    def _pick(self, setting: _Setting) -> str:
        """On another seed, so that the choice does not bias the cost that is reported."""
        if len(setting.candidates) == 1:
            return setting.candidates[0]
        pilot = {
            "seed": self._options["seed"] ^ 1,
            "slots": -(-self._options["slots"] // _PILOT_SHARE),
            "replications": None if self._is_episodic(setting.scenario) else _PILOT_REPLICATIONS,
        }
        return min(
            setting.candidates,
            key=lambda rule: self._simulate(setting.scenario, rule, **pilot).cost,
        )

    def _is_episodic(self, scenario: Scenario) -> bool:
        return scenario.is_batch or self._options["discount"] < 1

    def _simulate(self, scenario: Scenario, rule: str, **changes: Any) -> Estimate:
        policy = make_baseline(rule, scenario, discount=self._options["discount"])
        return simulate(scenario, policy, **self._options | changes)
