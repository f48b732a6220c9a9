"""In a checkout, agents/ and baselines/ lie beside the package rather than inside it."""

import importlib.util
import sys
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).parent.parent
OUTSIDE = {
    f"gym_flowsched.{name}": PACKAGE.parent / name
    for name in ("agents", "baselines")
    if not (PACKAGE / name).is_dir()
}
"""Their folders by module name; empty once the package is installed."""


class _Finder:
    @staticmethod
    def find_spec(name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in OUTSIDE:
            return None
        return importlib.util.spec_from_file_location(name, OUTSIDE[name] / "__init__.py")


def find_subpackages_in_checkout() -> None:
    if OUTSIDE and _Finder not in sys.meta_path:
        sys.meta_path.insert(0, _Finder)
