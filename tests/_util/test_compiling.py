import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT

CACHE_KEY = (
    "from gym_flowsched._util.compiling import kernel; print(kernel(lambda: 0).__qualname__)"
)


@pytest.mark.parametrize(
    ("edited", "recompiles"),
    [
        ("gym_flowsched/envs/kernels.py", True),
        ("gym_flowsched/envs/views.py", True),
        ("agents/tabulating.py", True),
        ("gym_flowsched/cli/program.py", False),
    ],
)
def test_the_cache_key_follows_every_compiled_source(edited, recompiles, tmp_path):
    for folder in ("gym_flowsched", "agents", "baselines"):
        skipped = shutil.ignore_patterns("__pycache__", "pretrained")
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=skipped)

    def key():
        command = [sys.executable, "-c", CACHE_KEY]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout

    before = key()
    with (tmp_path / edited).open("a") as file:
        file.write("# edited\n")
    assert (key() != before) == recompiles
