import shutil
from pathlib import Path

import numpy as np
import pytest

from gym_flowsched import FlowSchedError, load_scenario, replay_study, simulate, train
from gym_flowsched.studies.replay_logs import on_held_out_logs
from tests.support import flowsched, flowsched_json
from tests.traces.logs import markov_path, write, write_column, write_folder

SYSTEM = "--replay", "--slot-ms", 100, "--mean-load", 0.4, "--capacity", 30, "--out", "cell.toml"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cell():
    write_folder(Path("walk"), 9), write_folder(Path("ride"), 5, outages=True)
    assert flowsched("fit", "walk", "ride", "--hold-out", 0.5, *SYSTEM).exit_code == 0
    return load_scenario("cell.toml")


def test_two_commands_lead_from_two_folders_to_the_held_out_table(cell):
    arguments = "replay", "cell.toml", "--slots", 200_000, "--resamples", 10
    result = flowsched_json(*arguments)
    assert [Path(each).name for each in result["logs"]["ride"]] == ["1.csv", "3.csv"]
    assert result["verdict"].startswith("Do not trust the chain's costs: they are off by -")
    rows = {row["name"]: row for row in result["policies"]}
    assert result["strongest_rule"] == min(rows, key=lambda name: rows[name]["held_out"]["cost"])

    fields = cell.to_dict()
    for table in fields["classes"]:
        table["replay"]["paths"] = table["replay"].pop("held_out")
    for key, scenario in (
        ("chain", cell.replace(replay=None)),
        ("fitted", cell),
        ("held_out", fields),
    ):
        own = simulate(scenario, "pf", slots=200_000, replications=32, control_variates=False)
        assert rows["pf"][key]["cost"] == own.cost
    best = rows[result["strongest_rule"]]["held_out"]["cost"]
    assert rows["pf"]["saving"] == pytest.approx(1 - own.cost / best)
    text = flowsched(*arguments).stdout
    assert "On the held-out logs (2 of walk, 2 of ride)" in text
    assert max(map(len, text.splitlines())) <= 80


def test_a_chain_is_trusted_on_a_log_that_it_made():
    path = markov_path([[0.9, 0.1], [0.1, 0.9]], 100_000, seed=0)
    flowsched("fit", write_column(Path("a.csv"), 4 + 8 * path, "mbps"), "--period", 0.1, *SYSTEM)
    study = replay_study("cell.toml", ["cmu", "random"], slots=1_000_000)
    assert study.verdict.startswith("The chain can be trusted to within 5%")
    assert (study.misranked, study.held_out, study.cost_range("cmu")) == ([], {}, None)
    assert "only one log" in str(study)


def test_the_range_over_files_spans_the_costs_of_unlike_files():
    steps = np.tile([1, 1, 2, 2], 25)
    logs = [write_column(Path(f"{mbps}.csv"), mbps * steps, "mbps") for mbps in (4, 6)]
    flowsched("fit", *logs, "--period", 1, *SYSTEM)
    study, fields = (
        replay_study("cell.toml", "cmu", slots=600_000),
        load_scenario("cell.toml").to_dict(),
    )
    alone = []
    for log in reversed(logs):
        for table in fields["classes"]:
            table["replay"]["paths"] = [log]
        alone.append(simulate(fields, "cmu", slots=600_000).cost)
    assert study.cost_range("cmu") == pytest.approx(alone, rel=0.2)
    assert np.ptp(alone) > 10 * study.fitted["cmu"].half_width


def test_blocking_is_pointed_out_and_a_lone_policy_gets_a_rule(cell):
    study = replay_study(cell.replace(capacity=1), "random:oldest", slots=9000, resamples=0)
    assert "Flows were blocked" in str(study)
    study = replay_study(cell, lambda seen: seen[2::4], slots=64, resamples=0)
    assert (len(study.chain), study.strongest_rule) == (2, "max-rate")


def test_other_logs_must_be_unseen_and_alike(cell):
    write(Path("new.csv"), "time_s,mbps\n0,0.2\n1,0.1\n")
    only_slow = on_held_out_logs(cell, {"walk": "new.csv"})
    assert only_slow.per_class("arrival_rate") == pytest.approx(cell.per_class("arrival_rate"))
    assert simulate(only_slow, "cmu", slots=6400, warmup=0).performance.by_class[0].delay > 50
    shutil.copy("ride/0.csv", "copy.csv")
    with pytest.raises(FlowSchedError, match=r"copy\.csv is not held out"):
        on_held_out_logs(cell, {"walk": "copy.csv"})
    with pytest.raises(FlowSchedError, match="differ in kind or unit"):
        on_held_out_logs(cell, {"walk": write(Path("a.csv"), "time_s,kbps\n0,1\n1,2\n")})
    with pytest.raises(FlowSchedError, match="Did you mean 'walk'"):
        on_held_out_logs(cell, {"walks": "new.csv"})
    with pytest.raises(FlowSchedError, match='add rates = "measured"'):
        replay_study(cell.replace(replay=None))
    with pytest.raises(FlowSchedError, match="give 0, or 10"):
        replay_study(cell, resamples=3)


@pytest.mark.slow
def test_an_agent_that_saw_the_held_out_logs_is_pointed_out(cell):
    quick = {"algo": "model-free-ppo", "steps": 4096, "slots": 6400, "keep_last": True}
    train(cell, out="fair", **quick), train(on_held_out_logs(cell), out="leaky", **quick)
    notes = replay_study(cell, ["fair", "leaky"], slots=6400, resamples=0).notes
    assert [note.split()[1] for note in notes if "was trained on" in note] == ["leaky"]
