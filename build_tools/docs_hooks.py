"""For MkDocs: the API reference is read from the package as it is installed."""

from typing import Any

from backend import ROOT, link_package


def on_startup(**_: Any) -> None:
    link_package(ROOT / "build" / "docs" / "gym_flowsched")
