import _thread
import csv
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import Future
from pathlib import Path
from types import SimpleNamespace

import loky
import psutil
import pytest

from gym_flowsched import FlowSchedError, compare, load_scenario, sweep
from gym_flowsched.agents import load_agent
from gym_flowsched.studies.sweep import plan_cells, workers
from tests.support import flowsched, flowsched_json

pytestmark = pytest.mark.usefixtures("folder")


def read_csv(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def by_servers(policies, servers=(1, 2, 3), **options):
    grid = {"vary": {"servers": servers}, "policies": policies}
    return sweep("small.toml", **grid, out="out", workers=1, **options)


def test_rows_are_those_of_compare_and_a_wider_grid_reuses_them():
    options = {"method": "simulate", "slots": 5000}
    first = by_servers(["pi-star", "random"], [1], seeds=[3, 4], **options)
    wider = by_servers(["pi-star", "random"], [1, 2], seeds=[3, 4], **options)
    assert (first.reused, wider.reused, len(wider.rows)) == (0, 4, 8)
    assert wider.rows[:4] == first.rows
    for row, written in zip(wider.rows, read_csv("out/sweep.csv"), strict=True):
        scenario = load_scenario("small.toml").replace(servers=row["servers"])
        (expected,) = compare(scenario, row["policy"], seed=row["seed"], **options).policies
        assert float(written["cost"]) == row["cost"] == pytest.approx(expected.cost)
        assert (row["gap"], row["half_width"]) == pytest.approx((expected.gap, expected.half_width))

    # A narrower grid would drop results.
    with pytest.raises(FlowSchedError, match="holds 4 results"):
        by_servers(["pi-star"], [1, 2], seeds=[3, 4], **options)
    assert len(read_csv("out/sweep.csv")) == 8
    assert by_servers(["pi-star"], [1, 2], seeds=[3, 4], overwrite=True, **options).reused == 4


def test_failed_cells_are_reported_and_only_they_and_damaged_ones_run_again():
    policies = ["troubles:RaisesUntilMended", "troubles:Exits"]
    first = by_servers(policies)
    assert [(row["servers"], row["cost"]) for row in first.failures] == [(2, None)] * 2
    assert first.failures[0]["error"].startswith("RuntimeError: not mended (troubles.py, line")
    assert [bool(row["error"]) for row in read_csv("out/sweep.csv")] == [0, 0, 1, 1, 0, 0]

    Path("mended").touch()
    next(Path("out/cells").iterdir()).write_text("{")
    second = by_servers(policies)
    assert second.reused == 3
    assert [row["policy"] for row in second.failures] == ["troubles:Exits"]


@pytest.mark.slow
def test_a_lost_worker_costs_only_a_cell_that_always_kills_it():
    result = by_servers(["troubles:Steady", "troubles:DiesOnce", "troubles:Dies"], [2, 1])
    steady, once, always, *others = result.rows
    assert Path("died").exists()
    assert once["cost"] == steady["cost"] > 0
    assert result.failures == [always]
    assert "worker died" in always["error"]
    assert len({row["cost"] for row in others}) == 1


@pytest.mark.slow
def test_a_worker_that_dies_while_idle_costs_no_cell(monkeypatch):
    started, start = [], workers.new_pool
    monkeypatch.setattr(workers, "new_pool", lambda n: started.append(start(n)) or started[-1])
    options = {"method": "auto", "discount": 1.0, "slots": None}
    cells = plan_cells("small.toml", {"servers": [1, 2]}, "cmu", (), [0], options)
    outcomes = workers.run_locally(cells, 1)
    next(outcomes)
    psutil.Process(started[0].submit(os.getpid).result()).kill()
    with pytest.raises(loky.BrokenProcessPool):
        started[0].submit(time.sleep, 60).result()
    assert [outcome.error for _, outcome in outcomes] == [None]


def test_ctrl_c_ends_the_wait_even_where_it_wakes_no_lock(monkeypatch):
    """`interrupt_main` acts as Ctrl-C does on Windows."""
    job, ended = Future(), []
    interrupt = threading.Timer(0.1, _thread.interrupt_main)
    give_up = threading.Timer(20, job.set_result, [None])
    pool = SimpleNamespace(
        submit=lambda *_: interrupt.start() or job, shutdown=lambda **how: ended.append(how)
    )
    monkeypatch.setattr(workers, "new_pool", lambda _: pool)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    give_up.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            next(workers.run_locally([None], 1))
    finally:
        give_up.cancel()
        signal.signal(signal.SIGINT, handler)
    assert (job.done(), ended) == (False, [{"kill_workers": True}])


@pytest.mark.slow
def test_a_path_that_the_locale_cannot_spell_reaches_the_csv():
    Path("small.toml").rename("größe.toml")
    command = [sys.executable, "-m", "gym_flowsched", "sweep", "größe.toml", "-p", "cmu"]
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    subprocess.run([*command, "--out", "öut"], env=os.environ | ascii_only, check=True)
    (row,) = read_csv("öut/sweep.csv")
    assert (row["scenario"], row["error"]) == ("größe.toml", "")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Ctrl-C would reach the whole console")
def test_an_interrupted_sweep_keeps_its_cells_and_leaves_no_worker(hanging_process):
    arguments = ["sweep", "small.toml", "--vary", "servers=1,2,3", "-p", "troubles:HangsOnce"]
    arguments += ["--workers", "1", "--out", "out"]
    with subprocess.Popen(
        [sys.executable, "-m", "gym_flowsched", *arguments],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as program:
        worker = hanging_process()
        program.send_signal(signal.SIGINT)
        assert "Traceback" not in program.communicate()[1]
    assert not psutil.pid_exists(worker)
    assert [bool(row["cost"]) for row in read_csv("out/sweep.csv")] == [True, False, False]

    resumed = flowsched_json(*arguments)
    assert (resumed["reused"], resumed["failed"], len(resumed["rows"])) == (1, 0, 3)


@pytest.mark.slow
def test_results_of_an_edited_policy_are_not_reused():
    Path("edited.py").write_text("def rule(observation):\n    return observation[2::4]\n")
    before = by_servers(["edited:rule"], [1])
    Path("edited.py").write_text("def rule(observation):\n    return -observation[2::4]\n")
    with pytest.raises(FlowSchedError, match="policy's file"):
        by_servers(["edited:rule"], [1])
    after = by_servers(["edited:rule"], [1], overwrite=True)
    assert after.rows[0]["cost"] > before.rows[0]["cost"]


def test_each_training_cell_leaves_the_agent_that_its_row_describes():
    grid = {"vary": {"train.steps": [20_000]}, "train": ["value-index"], "seeds": [0, 1]}
    result = sweep("small.toml", **grid, out="out", workers=1)
    assert not result.failures
    weights = set()
    for seed, row in enumerate(result.rows):
        assert row["agent"] == f"agents/value-index/small.toml,train.steps=20000/{seed}"
        agent = Path("out", row["agent"])
        assert compare("small.toml", [load_agent(agent)]).policies[0].cost == pytest.approx(
            row["cost"]
        )
        weights.add(b"".join(path.read_bytes() for path in sorted(agent.glob("*.safetensors"))))
    assert len(weights) == 2


def test_the_command_prints_a_table_and_exits_with_1_if_a_cell_failed():
    arguments = ["scenario5", "--vary", "servers=1,2", "-p", "pi-star", "-p", "troubles:Exits"]
    result = flowsched("sweep", *arguments, "--workers", 1)
    assert result.exit_code == 1
    assert "Jobs: 3 computed, 0 reused, 1 failed." in result.stdout
    assert "giving up" in result.stdout
    assert max(map(len, result.stdout.splitlines())) <= 80
    assert float(read_csv("runs/sweep/sweep.csv")[0]["gap"]) == pytest.approx(0.82, abs=0.005)
    assert Path("runs/sweep/sweep.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"policies": ["pi-stra"]}, "Did you mean 'pi-star'"),
        ({"policies": ["cmu", "cmu"]}, "cmu twice"),
        ({"train": ["pop"]}, "unknown algorithm"),
        ({"train": ["value-index"], "vary": {"train.step": [1]}}, "Did you mean 'steps'"),
        ({"vary": {"train.steps": [1]}}, "nothing is trained"),
        ({"vary": {"servers": 2}}, "give a list"),
        ({"seeds": []}, "empty"),
        ({"seeds": [-1]}, "seed is -1"),
        ({"seeds": range(10**9)}, "limit of 100,000"),
        ({"workers": 0}, "workers is 0"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(options, message):
    with pytest.raises(FlowSchedError, match=message):
        sweep("small.toml", out="out", **options)
    assert not Path("out").exists()


def test_a_table_that_no_sweep_wrote_is_not_replaced():
    Path("sweep.csv").write_text("mine")
    with pytest.raises(FlowSchedError, match="overwrite=True"):
        sweep("small.toml", out=".")
    assert Path("sweep.csv").read_text() == "mine"
