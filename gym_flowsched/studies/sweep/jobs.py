"""A job of a sweep: one policy or training run at one point with one seed, and how it is run."""

import hashlib
import json
import sys
import tempfile
import threading
import traceback
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gym_flowsched import exact
from gym_flowsched._version import __version__
from gym_flowsched.agents import register_learner
from gym_flowsched.comparing import QUICK_STATES, Comparison, compare, resolve_policy
from gym_flowsched.errors import FlowSchedError
from gym_flowsched.scenario import Scenario
from gym_flowsched.studies.sweep.grid import Point
from gym_flowsched.studies.sweep.serialization import Pickled

if TYPE_CHECKING:
    from gym_flowsched.training import Training

_POLICY_FIGURES = ("cost", "half_width", "gap", "delay", "blocking", "throughput")
FIGURES = ("method", "reference", "reference_cost", *_POLICY_FIGURES, "notes")

TRAIN_ARGUMENTS = ("check_slots", "keep_last")
"""They are varied like settings, but are arguments of `train` itself."""

# Stored keys hold this. It does not follow the version, so that a folder outlives an upgrade.
_KEY_SALT = b"0.1.0"

# Training seeds the process's global generators, so a worker with several threads takes turns.
_one_cell_at_a_time = threading.Lock()
_digest_at_import: dict[str, str] = {}


@dataclass(frozen=True)
class Cell:
    """One job, which is one cell of the sweep's grid."""

    point: Point
    policy: str
    """A policy's label, or an algorithm's name."""
    seed: int
    options: dict[str, Any]
    """For `compare`."""
    training: dict[str, Any] | None
    """The algorithm's settings; None for a policy that is ready."""
    source: str | Path | Pickled | None
    """The policy's name, absolute path or object. For training, a learner that workers lack."""
    inputs: str
    """A digest of the files that the figures depend on."""
    package_version: str = __version__
    """The client's, which a worker must share."""
    revision: str = ""
    """Of the package's code that the figures depend on. The package's rules need none."""

    @cached_property
    def key(self) -> str:
        """Equal only for jobs that must give the same figures, wherever their files now lie."""
        fields = self.point.scenario.to_dict()
        for table in fields["classes"]:
            table.get("replay", {}).pop("paths", None)  # `inputs` has what they hold
            table.get("replay", {}).pop("held_out", None)  # which a sweep never plays
        return self._key(_placeless(self.point.name), fields, _placeless(self.policy))

    @property
    def released_key(self) -> str:
        """What the first release called this job: its key held absolute paths."""
        return self._key(self.point.name, self.point.scenario.to_dict(), self.policy)

    def _key(self, name: str, fields: dict[str, Any], policy: str) -> str:
        identity = [name, self.point.values, fields, policy, self.seed]
        identity += [self.options, self.training, self.inputs]
        text = json.dumps(identity + [self.revision] * bool(self.revision), sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:24]


def _placeless(name: str) -> str:
    return Path(name).name if Path(name).is_absolute() else name


@dataclass(frozen=True)
class Outcome:
    """A job's figures and the files of its trained agent, or why there are none."""

    figures: dict[str, Any] = field(default_factory=dict)
    agent_files: dict[str, bytes] = field(default_factory=dict)
    error: str | None = None


def inputs_digest(scenario: Scenario, source: str | Path | Pickled | None) -> str:
    """Of replayed traces, and the policy's own files or object."""
    paths = [Path(path) for each in scenario.classes if each.replay for path in each.replay.paths]
    if isinstance(source, Path):
        paths += _files_of(source)
    return files_digest(paths) + (
        source.digest if isinstance(source, Pickled) else _module_digest(source)
    )


def _files_of(policy: Path) -> list[Path]:
    """A zip, an agent's folder, or a run of RL Zoo, whose statistics lie one folder deeper."""
    if not policy.is_dir():
        records = sorted(policy.parent.glob("*/config.yml"))
        return [policy, *(each for record in records for each in _files_of(record.parent))]
    return sorted(filter(Path.is_file, [*policy.iterdir(), *policy.glob("*/*.pkl")]))


def _module_digest(policy: Any) -> str:
    module, colon, _ = policy.partition(":") if isinstance(policy, str) else ("", "", "")
    source = getattr(sys.modules.get(module.removesuffix(".py")), "__file__", None)
    return files_digest([Path(source)]) if colon and source else ""


def files_digest(paths: Iterable[Path]) -> str:
    digest = hashlib.sha256(_KEY_SALT)
    for path in paths:
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def run_cell(cell: Cell) -> Outcome:
    """Runs in a worker, which need not share a disk with the folder of results."""
    with _one_cell_at_a_time:
        try:
            return _evaluate(cell) if cell.training is None else _train(cell, cell.training)
        except FlowSchedError as error:
            return Outcome(error=str(error))
        except (Exception, SystemExit) as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            where = f"{Path(frame.filename).name}, line {frame.lineno}"
            return Outcome(error=f"{type(error).__name__}: {error} ({where})")


def resolved(source: Any, scenario: Scenario, discount: float) -> Any:
    """The policy of a job. Each gets a copy of an object, so that none sees another's changes."""
    return resolve_policy(
        source.open() if isinstance(source, Pickled) else source, scenario, discount
    )


def _evaluate(cell: Cell) -> Outcome:
    scenario = cell.point.scenario
    policy = resolved(cell.source, scenario, cell.options["discount"])
    _check_inputs(cell)
    return Outcome(_figures(_compare(cell, policy)))


def _train(cell: Cell, settings: dict[str, Any]) -> Outcome:
    from gym_flowsched.training import train

    _check_inputs(cell)
    if isinstance(cell.source, Pickled):
        register_learner(cell.policy, cell.source.open())
    scenario, settings = cell.point.scenario, dict(settings)
    options = {name: settings.pop(name) for name in TRAIN_ARGUMENTS if name in settings}
    options |= {"algo": cell.policy, "seed": cell.seed, "slots": cell.options["slots"]}
    # The leaderboard's point on mixed holds one draw of it.
    is_mixed = cell.point.name == "mixed" and settings.get("mixed")
    with tempfile.TemporaryDirectory() as temporary:
        out = Path(temporary) / "agent"
        run = train("mixed" if is_mixed else scenario, out=out, settings=settings, **options)
        files = {
            path.relative_to(out).as_posix(): path.read_bytes()
            for path in out.rglob("*")
            if path.is_file()
        }
        return Outcome(_trained_figures(cell, run), files)


def _trained_figures(cell: Cell, run: "Training") -> dict[str, Any]:
    """Where nothing can be exact, the run's own table has already simulated the agent."""
    from gym_flowsched.agents.tabulating import with_runner

    scenario, table = cell.point.scenario, run.comparison
    is_plain = cell.options == {"method": "auto", "discount": 1, "slots": cell.options["slots"]}
    if not (is_plain and exact.refusal(scenario, QUICK_STATES)):
        return _figures(_compare(cell, with_runner(scenario, run.agent)))
    others = tuple(f"For {each.name}," for each in table.policies if each.name != "agent")
    notes = tuple(note for note in table.notes if not note.startswith(others))
    return _figures(replace(table, policies=(table["agent"],), notes=notes))


def _check_inputs(cell: Cell) -> None:
    """A worker that outlives an edit keeps the old module, whose figures must not pass as new."""
    now = _module_digest(cell.source)
    is_old = now and _digest_at_import.setdefault(str(cell.source).partition(":")[0], now) != now
    differs = inputs_digest(cell.point.scenario, cell.source) != cell.inputs
    if is_old or differs or cell.package_version != __version__:
        raise FlowSchedError(
            "the worker has another version of gym-flowsched, of the policy or of a trace; "
            "give the workers the same files, and restart them."
        )


def _compare(cell: Cell, policy: Any) -> Comparison:
    return compare(cell.point.scenario, {cell.policy: policy}, seed=cell.seed, **cell.options)


def _figures(comparison: Comparison) -> dict[str, Any]:
    (result,), reference = comparison.policies, comparison.reference
    return {
        "method": comparison.method,
        "reference": reference and reference.kind,
        "reference_cost": reference and reference.cost,
        **{name: getattr(result, name) for name in _POLICY_FIGURES},
        "notes": " ".join(comparison.notes),
    }
