import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT

pytestmark = pytest.mark.skipif(
    sys.platform == "win32" or not shutil.which("make"), reason="needs make and a Unix shell"
)

OLD_PYTHON = '#!/bin/sh\n[ "$1" = -V ] && echo Python 3.9.18 || exit 1\n'


def make(*arguments):
    environment = {"PATH": os.environ["PATH"]}  # without the settings of the make that runs us
    return subprocess.run(
        ["make", *arguments], cwd=ROOT, env=environment, capture_output=True, text=True
    )


def test_an_old_python_is_named_and_nothing_is_made_or_deleted(tmp_path):
    python = tmp_path / "old" / "bin" / "python"
    python.parent.mkdir(parents=True)
    python.write_text(OLD_PYTHON)
    python.chmod(0o755)
    assert "was made with Python 3.9.18" in make("demo", f"VENV={tmp_path / 'old'}").stderr
    assert "is not Python 3.11" in make("demo", f"VENV={tmp_path}/new", f"PYTHON={python}").stderr
    assert [path.name for path in tmp_path.rglob("*")] == ["old", "bin", "python"]


def test_on_windows_every_target_finds_its_programs_in_scripts():
    lines = (ROOT / "Makefile").read_text("utf-8").splitlines()
    targets = [name for line in lines if line.startswith(".PHONY") for name in line.split()[1:]]
    planned = make("--dry-run", "--always-make", "OS=Windows_NT", *targets).stdout
    assert ".venv/Scripts/pytest" in planned
    assert "/bin" not in planned
