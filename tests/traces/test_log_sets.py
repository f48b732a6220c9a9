"""Several logs and several sets of them: classes, traffic, and files that are left or held out."""

import shlex
from pathlib import Path

import numpy as np
import pytest

from gym_flowsched import FlowSchedError, load_scenario
from gym_flowsched.traces import fit_channel
from gym_flowsched.traces.log_files import split_held_out
from tests.support import flowsched, flowsched_json
from tests.traces.logs import timed_log, write, write_folder


@pytest.fixture(autouse=True)
def means(tmp_path, monkeypatch):
    """Each log's mean in bit/s, by folder."""
    monkeypatch.chdir(tmp_path)
    return {name: write_folder(Path(name), mbps) for name, mbps in (("walk", 30), ("ride", 10))}


def fitted(*arguments):
    result = flowsched("fit", *arguments, "--out", "cell.toml", "--overwrite")
    assert result.exit_code == 0, result.stderr
    return load_scenario("cell.toml")


def test_each_folder_is_a_class_whose_traffic_does_not_follow_the_conditions(means):
    write(Path("walk/README.txt"), "Logs."), write(Path("walk/.DS_Store"), b"\0\1")
    sizes = "--mean-size-bits", 8e6, "--mean-size-bits", 1e6
    expected = [0.3 * means["walk"].mean() / 8e9, 0.3 * means["ride"].mean() / 1e9]
    for conditions in (2, 3):
        cell = fitted(
            "walk", "ride", *sizes, "--mean-load", 0.6, "--conditions", conditions, "--replay"
        )
        assert cell.per_class("name").tolist() == ["walk", "ride"]
        assert cell.per_class("arrival_rate") == pytest.approx(expected)
        assert [len(each.replay.paths) for each in cell.classes] == [4, 4]
    parts = fitted("walk", "ride", *sizes, "--mean-load", 0.3, "--mean-load", 0.15)
    assert parts.per_class("arrival_rate") == pytest.approx(np.multiply(expected, [1, 0.5]))


def test_classes_can_be_named_by_patterns():
    named = (
        "--class",
        "first=*/0.csv",
        "--class",
        "rest=walk/[12].csv",
        "--class",
        "rest=ride/3.csv",
    )
    cell = fitted(*named, "--arrival-per-second", 2, "--replay")
    assert [(each.name, len(each.replay.paths)) for each in cell.classes] == [
        ("first", 2),
        ("rest", 3),
    ]
    assert cell.per_class("arrival_rate") == pytest.approx([0.002, 0.002])
    assert list(flowsched_json("fit", *named)["classes"]) == ["first", "rest"]


def test_the_fit_knows_nothing_of_the_held_out_logs():
    (held,) = fitted("walk", "--hold-out", 0.5, "--replay", "--mean-size-bits", 1e6).classes
    (half,) = fitted("walk/0.csv", "walk/2.csv", "--replay", "--mean-size-bits", 1e6).classes
    assert held.replay.held_out == tuple(str(Path(f"walk/{n}.csv").resolve()) for n in (1, 3))
    assert held.replay.model_copy(update={"held_out": ()}) == half.replay
    assert (held.transition, held.rates_bps, held.arrival) == (
        half.transition,
        half.rates_bps,
        half.arrival,
    )


@pytest.mark.parametrize(
    ("share", "held"), [(0.5, "bdf"), (1 / 3, "cf"), (0.01, "f"), (0.99, "bcdef")]
)
def test_held_out_files_are_evenly_spaced_and_never_none_or_all(share, held):
    assert split_held_out([*"abcdef"], share)[1] == [*held]


@pytest.mark.parametrize("hold_out", [0, 0.5])
@pytest.mark.parametrize(
    ("text", "arguments"),
    [
        ("time_s,rsrp\n0,-90\n1,-80\n2,-85\n", ["--column", "mbps"]),
        ("time_s,rsrp\n0,-90\n1,-80\n2,-85\n", []),
        (timed_log(), []),
        ("time_s,mbps\n0,-\n1,-\n", []),
        ("", []),
    ],
    ids=["no such column", "an unknown one", "another kind", "no values", "empty"],
)
def test_one_line_names_the_odd_logs_and_its_advice_works(text, arguments, hold_out):
    write(Path("walk/0 odd.csv"), text), write(Path("walk/9.csv"), text)
    command = "fit", "walk", "--hold-out", hold_out, *arguments
    (line,) = flowsched(*command).stderr.splitlines()
    advice = shlex.split(line[line.index("--exclude") : -1])
    assert advice == ["--exclude", "walk/0 odd.csv", "--exclude", "walk/9.csv"]
    assert flowsched_json(*command, *advice)["paths"][0] == str(Path("walk/0.csv"))


def test_a_log_of_another_period_can_be_left_out_in_python():
    write(Path("walk/00.csv"), "time_s,mbps\n0,1\n5,9\n10,1\n")
    with pytest.raises(FlowSchedError, match=r"5 s in walk.00.csv.*exclude=\['walk/00.csv'\]"):
        fit_channel("walk")
    assert len(fit_channel("walk", exclude="00*").replay.paths) == 4


def test_each_note_comes_once():
    for path in Path("walk").iterdir():
        _, *rows = path.read_text().splitlines()
        write(path, "\n".join(["time,mbps", *rows[:40], *rows[90:]]))
    fit = fit_channel("walk")
    for words in ("taken for seconds", "regular log with gaps", "leaves out"):
        (note,) = [note for note in fit.notes if words in note]
        assert "3 more logs" in note
    assert str(fit).count("across a gap") == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["walk", "--load", 0.3, "--mean-load", 0.5], "each set the traffic"),
        (["walk", "ride", *["--mean-size-bits", 1e6] * 3], "3 values for 2"),
        (["walk", "--arrival-per-second", 900], "at most one can arrive"),
        (["walk", "--mean-load", -1], "the mean load is -1"),
        (["walk/0.csv", "--hold-out", 0.5], "is the only one"),
        (["walk", "--hold-out", 50], "a share from 0"),
        (["walk", "--exclude", "7.csv"], "none of the logs"),
        (["walk", "ride", "--exclude", "ride/*"], "all the logs of ride"),
        (["walk", "--class", "walk=ride"], "two sets of logs are called walk"),
        (["--class", "walk"], "is not NAME=PATH"),
        (["walk/*.log"], "has no logs"),
        ([], "Missing argument"),
    ],
)
def test_a_refusal_names_its_cause(arguments, message):
    result = flowsched("fit", *arguments, "--out", "cell.toml")
    assert (result.exit_code, Path("cell.toml").exists()) == (2, False)
    assert message in result.stderr
