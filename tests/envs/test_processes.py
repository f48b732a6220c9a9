"""Threads, worker processes, and fresh interpreters."""

import os
import shutil
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

from gym_flowsched.envs import FlowSchedVectorEnv
from tests.support import ROOT, random_scenario


def trajectory(threads):
    envs = FlowSchedVectorEnv(
        601, random_scenario(0, servers=2), threads=threads, max_episode_steps=9
    )
    envs.reset(seed=0)
    envs.action_space.seed(0)
    return np.array([envs.step(envs.action_space.sample())[0] for _ in range(30)])


@pytest.mark.parametrize("threads", [2, 7])
def test_threads_do_not_change_a_trajectory(threads):
    np.testing.assert_array_equal(trajectory(threads), trajectory(1))


def run_python(code, **options):
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, timeout=600, **options
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


STEP = """
import sys, gymnasium as gym
for env in gym.make("gym_flowsched:FlowSched-v0"), gym.make_vec("FlowSched-v0", 4, threads=2):
    env.reset(seed=0)
    env.step(env.action_space.sample())
"""


def test_stepping_and_rules_load_no_torch():
    code = STEP + "import gym_flowsched; gym_flowsched.compare('scenario1', ['pi-star'])\n"
    assert run_python(code + "print('torch' in sys.modules)") == "False"


def test_help_loads_nothing_heavy():
    heavy = {"numba", "torch", "scipy", "matplotlib", "pandas", "pydantic"}
    assert (
        run_python(f"import sys, gym_flowsched.cli; print({heavy} & set(sys.modules))") == "set()"
    )


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_threads_work_in_a_child_forked_after_the_parent_used_them():
    code = """
import os, signal
if os.fork() == 0:
    signal.alarm(60)
    print(len(env.step(env.action_space.sample())[0]), flush=True)
    os._exit(0)
os.wait()
"""
    assert run_python(STEP + code) == "4"


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("context", ["spawn", *["fork"] * hasattr(os, "fork")])
def test_worker_processes_give_the_parents_trajectory(context):
    options = {"scenario": random_scenario(0).to_dict()}
    actions = np.random.default_rng(0).random((20, 2, 6))

    def rewards(envs):
        envs.reset(seed=[1, 2])
        return [envs.step(each)[1].tolist() for each in actions]

    expected = rewards(gym.make_vec("FlowSched-v0", 2, **options))
    workers = gym.make_vec("FlowSched-v0", 2, "async", {"context": context}, **options)
    assert rewards(workers) == expected
    workers.close()


@pytest.mark.slow
def test_it_runs_where_no_cache_can_be_written(tmp_path):
    # Files in the way stop even the superuser, whom permissions would not.
    package = tmp_path / "gym_flowsched"
    shutil.copytree(ROOT / "gym_flowsched", package, ignore=shutil.ignore_patterns("__pycache__"))
    for folder in [package, *(each for each in package.rglob("*") if each.is_dir())]:
        (folder / "__pycache__").touch()
    blocked = str(package / "__pycache__")
    environment = os.environ | dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), blocked)
    code = STEP + "print(sys.modules['gym_flowsched'].__path__[0])"
    assert run_python(code, cwd=tmp_path, env=environment) == str(package)
    assert not list(tmp_path.rglob("*.nbi"))
