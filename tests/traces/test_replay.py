import subprocess
import sys

import numpy as np
import pytest

from gym_flowsched import FlowSchedError, load_scenario
from gym_flowsched.comparing import compare
from gym_flowsched.scenario import Replay
from gym_flowsched.traces import fit_channel, replay_runs, write_scenario
from tests.traces.logs import CQI, markov_path, write_column


def runs(paths, slot_seconds, **options):
    replay = Replay(paths=paths, thresholds=[10], **options)
    return [array.tolist() for array in replay_runs(replay, slot_seconds)]


@pytest.mark.parametrize("slot_ms", [1, 7, 30, 100, 250, 700])
def test_a_slot_has_the_condition_of_the_latest_sample(tmp_path, slot_ms):
    conditions, slots = runs(write_column(tmp_path / "a", CQI), slot_ms / 1000, period_seconds=0.1)
    expected = [int(CQI[start // 100] >= 10) for start in range(0, 100 * len(CQI), slot_ms)]
    assert np.repeat(conditions, slots).tolist() == expected
    assert min(slots) >= 1


def test_files_are_joined_and_gaps_closed(tmp_path):
    paths = [write_column(tmp_path / "a", [4, "-", 4, 12]), write_column(tmp_path / "b", [12, 4])]
    assert runs(paths, None) == [[0, 1, 0], [2, 2, 1]]


def test_a_changed_file_is_read_again(tmp_path):
    assert runs(write_column(tmp_path / "a", [4, 12]), None) == [[0, 1], [1, 1]]
    assert runs(write_column(tmp_path / "a", [4, 4, 12]), None) == [[0, 1], [2, 1]]


def test_a_replay_needs_its_file_and_its_period(tmp_path):
    with pytest.raises(FlowSchedError, match=r"a\.csv: does not exist"):
        runs(tmp_path / "a.csv", None)
    with pytest.raises(FlowSchedError, match=r"add replay\.period_seconds"):
        runs(write_column(tmp_path / "a.csv", CQI), 0.001)


def test_a_scenario_and_its_trace_can_move_together(tmp_path):
    (tmp_path / "old").mkdir()
    log = write_column(tmp_path / "old" / "log.csv", np.repeat(CQI, 5))
    fit = fit_channel(log, thresholds=[10], period_seconds=0.01)
    write_scenario(fit, tmp_path / "old" / "scenarios" / "drive.toml", replay=True)
    (tmp_path / "old").rename(tmp_path / "new")
    scenario = load_scenario(tmp_path / "new" / "scenarios" / "drive.toml")
    assert replay_runs(scenario.classes[0].replay, scenario.slot_seconds)[1].sum() == 600


@pytest.mark.parametrize("every", [1, 5])
def test_replay_of_a_markov_trace_agrees_with_the_exact_cost(tmp_path, every):
    path = markov_path([[0.98, 0.02], [0.01, 0.99]], 1_000_000, seed=0)[::every]
    fit = fit_channel(write_column(tmp_path / "log.csv", 4 + 8 * path), period_seconds=every / 1000)
    costs = []
    for replay in (False, True):
        out = tmp_path / f"{replay}.toml"
        write_scenario(fit, out, mean_size_bits=[2e5, 6e5], capacity=4, replay=replay)
        costs.append(compare(out, ["pi-star"], slots=4_000_000 if replay else None)["pi-star"])
    exact, replayed = costs
    assert exact.half_width == 0 < replayed.half_width < 0.015 * exact.cost
    assert abs(replayed.cost - exact.cost) < 2 * replayed.half_width


def test_heavy_libraries_load_only_when_they_are_needed():
    script = (
        "import sys, gym_flowsched.scenario; assert 'pyarrow' not in sys.modules;"
        "import gym_flowsched.traces; assert not {'torch', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
