import errno
import runpy
import shutil
import subprocess
import sys

import pytest
from numba.core.caching import IndexDataCacheFile

from gym_flowsched._util.compiling import kernel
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


@pytest.fixture
def new_kernel(tmp_path, monkeypatch):
    """Gives one function as a new process would have it, with its cache in `tmp_path`."""
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    source = tmp_path / "doubling.py"
    source.write_text("def double(x):\n    return 2 * x\n")
    return lambda: kernel(runpy.run_path(str(source), run_name=__name__)["double"])


@pytest.mark.parametrize("files", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_cut_cache_is_compiled_and_written_again(files, kept, new_kernel, tmp_path):
    new_kernel()(1)
    (path,) = tmp_path.rglob(files)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    first, second = new_kernel(), new_kernel()
    assert (first(2), second(3)) == (4, 6)
    assert (len(first.stats.cache_hits), len(second.stats.cache_hits)) == (0, 1)


def test_a_full_disk_stops_nothing_and_leaves_no_wrong_code(new_kernel, tmp_path, monkeypatch):
    def no_room(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    new_kernel()(1)
    next(tmp_path.rglob("*.nbi")).write_bytes(b"")  # so the file of code for integers is left over
    with monkeypatch.context() as patch:
        patch.setattr(IndexDataCacheFile, "_save_data", no_room)
        assert new_kernel()(1.25) == 2.5
    assert new_kernel()(1.25) == 2.5
