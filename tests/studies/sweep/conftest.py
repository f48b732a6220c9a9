import shutil
import time
from pathlib import Path

import pytest

from gym_flowsched.scenario import scenario_toml
from tests.support import random_scenario


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A working folder with small.toml and the module troubles."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(Path(__file__).with_name("troubles.py"), tmp_path)
    Path("small.toml").write_text(scenario_toml(random_scenario(0)))
    return tmp_path


@pytest.fixture
def hanging_process(folder):
    """A function that waits until troubles.HangsOnce hangs, and gives its process's id."""

    def wait():
        for _ in range(6000):
            if (folder / "hanging").exists():
                return int((folder / "hanging").read_text())
            time.sleep(0.05)
        pytest.fail("no cell started")

    return wait
