"""setuptools' build backend, with an editable install that editors and mypy can follow.

setuptools maps agents/ and baselines/ into the package with an import hook, which no type checker
runs. So an editable install also gets the package as installed, made of links, under the name that
PEP 561 gives to stubs. Python itself never imports that.
"""

import base64
import contextlib
import hashlib
import shutil
import zipfile
from pathlib import Path
from typing import Any

from setuptools import build_meta
from setuptools.build_meta import *  # noqa: F403

ROOT = Path(__file__).resolve().parent.parent


def link_package(target: Path) -> None:
    """Make `target` the package as it is installed, out of links into the checkout."""
    shutil.rmtree(target, ignore_errors=True)
    target.mkdir(parents=True)
    for source in [*(ROOT / "gym_flowsched").iterdir(), ROOT / "agents", ROOT / "baselines"]:
        if source.name != "__pycache__":
            (target / source.name).symlink_to(source, source.is_dir())


def build_editable(wheel_directory: str, *arguments: Any, **options: Any) -> str:
    name = build_meta.build_editable(wheel_directory, *arguments, **options)
    stubs = ROOT / "build" / "types" / "gym_flowsched-stubs"
    # Windows may forbid links, and the install works without them.
    with contextlib.suppress(OSError):
        link_package(stubs)
        (stubs / "__init__.py").rename(stubs / "__init__.pyi")
        _add(Path(wheel_directory, name), "gym_flowsched_types.pth", f"{stubs.parent}\n".encode())
    return name


def _add(wheel: Path, name: str, content: bytes) -> None:
    with zipfile.ZipFile(wheel) as archive:
        files = {each: archive.read(each) for each in archive.namelist()}
    record = next(each for each in files if each.endswith(".dist-info/RECORD"))
    digest = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()
    files[record] += f"{name},sha256={digest},{len(content)}\n".encode()
    with zipfile.ZipFile(wheel, "w") as archive:
        for each, data in ({name: content} | files).items():
            archive.writestr(each, data)
