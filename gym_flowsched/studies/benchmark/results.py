"""The result of a benchmark, and the file that records it."""

import os
import platform
from dataclasses import asdict, dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

from gym_flowsched._old_paths import old_names
from gym_flowsched._util.result import Result
from gym_flowsched._version import __version__
from gym_flowsched.studies.benchmark.records import BenchmarkFigures
from gym_flowsched.studies.benchmark.report import benchmark_text

__getattr__ = old_names(__name__)

FORMAT_VERSION = 1
_PACKAGES = ("gymnasium", "numba", "numpy", "scipy", "stable-baselines3", "sb3-contrib", "torch")


@dataclass(frozen=True)
class Benchmark(BenchmarkFigures, Result):
    """`result["pi-star"].scores["scenario6"].gap` is that policy's gap on that task."""

    def __str__(self) -> str:
        return benchmark_text(self)

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draw the ratios or scores into a PNG, PDF or SVG file."""
        from gym_flowsched.studies.benchmark.plot import plot_benchmark

        plot_benchmark(self, Path(path))

    def to_dict(self) -> dict[str, Any]:
        """What benchmark.json holds, and `flowsched benchmark --json` prints."""
        left_out = self.suite.metric.unused_keys
        fields = asdict(
            self, dict_factory=lambda pairs: dict(p for p in pairs if p[0] not in left_out)
        )
        return {
            "version": FORMAT_VERSION,
            "suite_version": self.suite_version,
            "suite_digest": self.suite.digest(),
            "packages": _package_versions(),
            **fields,
            "protocol": self.suite.protocol(),
        }


def _package_versions() -> dict[str, str | None]:
    versions: dict[str, str | None] = {
        "gym-flowsched": __version__,
        "python": platform.python_version(),
    }
    for name in _PACKAGES:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = None
    return versions
