import os
import shutil
import subprocess
import sys
import tomllib
import zipfile

import pytest
from packaging.version import Version

from tests.support import ROOT
from tests.test_docs import blocks
from tests.test_tutorial import run_tutorial

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
SOURCES = {"gym_flowsched": "", "agents": "gym_flowsched/", "baselines": "gym_flowsched/"}


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built from a copy, so that nothing is left in the checkout or taken from an old build."""
    tree = tmp_path_factory.mktemp("tree")
    for folder in (*SOURCES, "build_tools"):
        shutil.copytree(ROOT / folder, tree / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for file in ("pyproject.toml", "README.md", "LICENSE", "MANIFEST.in"):
        shutil.copy(ROOT / file, tree)
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation"]
    subprocess.run(build, cwd=tree, check=True, capture_output=True)
    return zipfile.ZipFile(next((tree / "dist").glob("*.whl")))


def test_the_wheel_holds_every_source_file_under_one_package(wheel):
    expected = {
        prefix + path.relative_to(ROOT).as_posix()
        for folder, prefix in SOURCES.items()
        for path in (ROOT / folder).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected


@pytest.mark.slow
def test_the_wheel_trains_and_runs_the_readmes_examples_outside_the_checkout(wheel, tmp_path):
    wheel.extractall(tmp_path / "site")
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}

    def printed(code):
        command = [sys.executable, "-c", code]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    where = printed("import gym_flowsched.agents as agents; print(agents.__file__)")
    assert where.startswith(str(tmp_path / "site"))
    tables = "".join(map(printed, blocks(ROOT / "README.md", "python")))
    assert all(name in tables for name in ("my agent", "generalist", "my_policy"))
    train = "from gym_flowsched.cli import main; main(['train', '--steps', '1000', '--out', 'run'])"
    assert "pi-star" in printed(train)


@pytest.mark.slow
def test_the_tutorial_runs_from_the_wheel(wheel, tmp_path, monkeypatch):
    wheel.extractall(tmp_path / "site")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"))
    outputs = run_tutorial(tmp_path, "print(gym_flowsched.baselines.__file__)")
    assert outputs[-1].text.startswith(str(tmp_path / "site"))


def test_dependencies_have_lower_bounds_only_and_the_lowest_pins_are_those():
    bounds = dict(
        each.split(">=")
        for each in [
            *PROJECT["project"]["dependencies"],
            *PROJECT["project"]["optional-dependencies"]["dask"],
        ]
    )
    assert all(bound.replace(".", "").isdigit() for bound in bounds.values())
    lines = (ROOT / ".ci" / "lowest.txt").read_text().splitlines()
    for name, version in (line.split("==") for line in lines if "==" in line):
        assert Version(version) == Version(bounds.pop(name))
    assert not bounds
