"""Made-up logs in the layouts of real ones: bursts, prefixed names, and fast changes."""

import numpy as np
import pytest
from scipy.linalg import expm

from gym_flowsched import FlowSchedError, load_scenario
from gym_flowsched.scenario import Replay
from gym_flowsched.scenario.chains import long_run_matrix
from gym_flowsched.traces import fit_channel, replay_runs, write_scenario
from gym_flowsched.traces.slots import nearest_slot_matrix
from tests.traces.logs import SAMPLES, write

USERS = (SAMPLES / "prefixed-users.csv").read_text()


def test_a_burst_at_the_start_counts_for_its_time():
    fit = fit_channel(SAMPLES / "startup-burst.txt", measure="mbps")
    assert fit.mean_rate_bps == pytest.approx(2.37e6, abs=5e3)


@pytest.mark.parametrize(("start", "rows"), [(0, 3), (30, 10), (0, 60), (50, 200)])
def test_short_steps_count_for_their_time_however_many_they_are(tmp_path, start, rows):
    steps = np.insert(np.full(60, 2.0), start, [0.1] * rows)
    mbps = np.insert(np.tile([1.0, 1, 3, 3], 15), start, [9.0] * rows)
    text = "".join(
        f"{time:.1f},{rate}\n" for time, rate in zip(np.cumsum(steps), mbps, strict=True)
    )
    fit = fit_channel(write(tmp_path / "a", "time_s,mbps\n" + text))
    assert fit.mean_rate_bps == pytest.approx(1e6 * np.average(mbps[1:], weights=steps[1:]))


@pytest.mark.parametrize("user", ["mac_rnti", "ue.RNTI", "rnti_hex", "phyUeId", "sim IMSI"])
def test_users_under_a_longer_name_are_apart_in_the_fit_and_its_replay(tmp_path, user):
    log = write(tmp_path / "a", USERS.replace("mac_rnti", user))
    fit = fit_channel(log, thresholds=[9])
    assert fit.column == "mac_dl_cqi"
    assert fit.to_dict()["mean_stay_seconds"] == pytest.approx([4.0, 2.2], abs=0.05)
    assert len(replay_runs(fit.replay, None)[1]) < 45
    assert replay_runs(fit_channel(log, user=71).replay, None)[1].sum() == 400
    stored = Replay(paths=log, column="mac_dl_cqi", thresholds=[9])
    assert len(replay_runs(stored, None)[1]) > 400


@pytest.mark.parametrize("key", ["phy_pci", "mac_cc_idx"])
def test_one_rnti_is_several_channels_in_several_cells_or_carriers(tmp_path, key):
    header, *rows = USERS.replace("mac_rnti", key).splitlines()
    log = write(tmp_path / "a", "\n".join([f"{header};mac_rnti", *(f"{row};70" for row in rows)]))
    assert fit_channel(log, thresholds=[9]).counts.tolist() == [[738, 19], [20, 420]]


def test_rows_that_take_turns_under_any_name_are_pointed_out(tmp_path):
    log = write(tmp_path / "a", USERS.replace("mac_rnti", "terminal"))
    assert "take turns by terminal" in fit_channel(log).notes[0]
    assert "take turns" not in str(fit_channel(log, split_by="terminal"))
    assert fit_channel(write(log, USERS.replace("mac_rnti", "nof_rnti"))).users == ()


@pytest.mark.parametrize("name", ["cqi_error", "delta_cqi", "target_sinr"])
def test_a_name_that_only_mentions_a_measurement_is_asked_about(tmp_path, name):
    with pytest.raises(FlowSchedError, match=f"several columns.*{name}, mac_dl_mcs"):
        fit_channel(write(tmp_path / "a", USERS.replace("mac_dl_cqi", name)))


def test_a_replay_takes_the_nearest_matrix_where_there_is_no_exact_one(tmp_path):
    fit = fit_channel(SAMPLES / "no-slot-matrix.csv", thresholds=[4, 9])
    with pytest.raises(FlowSchedError, match="Or pass replay=True"):
        write_scenario(fit, tmp_path / "a.toml", slot_seconds=0.02)
    notes = write_scenario(fit, tmp_path / "a.toml", slot_seconds=0.02, replay=True)
    assert "is the nearest" in " ".join(notes)
    steady = load_scenario(tmp_path / "a.toml").classes[0].steady_state
    assert steady == pytest.approx(fit.steady_state)


def test_the_nearest_matrix_is_exact_if_it_can_be_and_else_keeps_the_steady_state():
    rates = np.array([[-1, 1, 0], [0.3, -0.9, 0.6], [0.1, 0.4, -0.5]])
    matrix, miss = nearest_slot_matrix(expm(rates), 10)
    assert (matrix, miss) == (pytest.approx(expm(rates / 10), abs=1e-3), pytest.approx(0, abs=1e-3))
    # No chain in continuous time swings, so independent draws are the nearest.
    matrix, miss = nearest_slot_matrix(np.array([[0.3, 0.7], [0.6, 0.4]]), 10)
    assert long_run_matrix(matrix)[0] == pytest.approx([6 / 13, 7 / 13])
    assert miss == pytest.approx(0.7 - 7 / 13, abs=2e-3)
