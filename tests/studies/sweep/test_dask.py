"""Sweeps on a real Dask scheduler with two worker processes, all on the loopback address."""

import os
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask
import psutil
import pytest
from distributed import LocalCluster

from gym_flowsched import FlowSchedError, sweep

LOOPBACK = "127.0.0.1"


@pytest.fixture
def cluster(folder):
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host=LOOPBACK,
        # The scheduler opens an HTTP port even without a dashboard.
        dashboard_address=f"{LOOPBACK}:0",
        worker_dashboard_address=f"{LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False, "allowed_failures": 1},
        local_directory=str(folder),
    ) as started:
        yield started


def worker_processes(cluster):
    return {nanny.pid for nanny in cluster.workers.values()}


@pytest.mark.slow
def test_dask_gives_the_local_rows_also_with_a_worker_killed_midway(cluster, hanging_process):
    grid = {
        "vary": {"servers": [1, 2, 3], "sensing": ["present", "served"]},
        "policies": ["pi-star", "troubles:HangsOnce"],
        "seeds": [0, 1],
        "slots": 2000,
    }
    on_dask = {**grid, "scheduler": cluster.scheduler_address}
    workers = worker_processes(cluster)
    assert len(workers - {os.getpid()}) == 2
    sockets = [
        each for pid in (os.getpid(), *workers) for each in psutil.Process(pid).net_connections()
    ]
    assert {each.laddr.ip for each in sockets} == {LOOPBACK}

    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(sweep, "small.toml", out="killed", **on_dask)
        victim = hanging_process()
        assert victim in workers
        assert not running.done()
        psutil.Process(victim).kill()
        killed = running.result()
    undisturbed = sweep("small.toml", out="undisturbed", **on_dask)
    local = sweep("small.toml", out="local", workers=1, **grid)

    assert len(local.rows) == 24
    assert {row["method"] for row in local.rows} == {"exact", "simulate"}
    assert not (local.failures or killed.failures or undisturbed.failures)
    tables = {Path(out, "sweep.csv").read_bytes() for out in ("killed", "undisturbed", "local")}
    assert len(tables) == 1


@pytest.mark.slow
def test_a_cell_that_kills_every_worker_takes_no_other_with_it(cluster):
    grid = {"vary": {"servers": [1, 2, 3]}, "policies": ["troubles:Dies", "cmu", "random"]}
    result = sweep("small.toml", out="out", scheduler=cluster.scheduler_address, **grid)
    assert [(row["servers"], row["policy"]) for row in result.failures] == [(2, "troubles:Dies")]


@pytest.mark.slow
def test_workers_that_hold_an_old_module_give_no_figures_for_the_new_one(cluster):
    options = {"policies": ["stale:rule"], "seeds": range(8), "overwrite": True, "out": "out"}
    cluster.scale(1)
    cluster.sync(cluster._correct_state)
    Path("stale.py").write_text("def rule(observation):\n    return observation[2::4]\n")
    assert not sweep("small.toml", scheduler=cluster.scheduler_address, **options).failures
    Path("stale.py").write_text("def rule(observation):\n    return -observation[2::4]\n")
    result = sweep("small.toml", scheduler=cluster.scheduler_address, **options)
    assert all("restart them" in row["error"] for row in result.rows)


def test_an_address_without_a_scheduler_is_bad_input(folder):
    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        silent.bind((LOOPBACK, 0))
        address = f"tcp://{LOOPBACK}:{silent.getsockname()[1]}"
        with pytest.raises(FlowSchedError, match="no Dask scheduler answers"):
            sweep("small.toml", out="out", scheduler=address)


def test_without_dask_the_extra_is_named(folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(FlowSchedError, match=r"gym-flowsched\[dask\]"):
        sweep("small.toml", out="out", scheduler="unused")
