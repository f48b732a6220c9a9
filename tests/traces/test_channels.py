import numpy as np
import pytest

from gym_flowsched import FlowSchedError
from gym_flowsched.scenario import Replay
from gym_flowsched.traces import fit_channel, replay_runs
from tests.traces.logs import COUNTS, CQI, SAMPLES, write

TWICE = (2 * np.array(COUNTS)).tolist()


def table(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def test_interleaved_users_each_have_their_own_transitions():
    fit = fit_channel(SAMPLES / "two_users.csv", thresholds=[10])
    assert fit.counts.tolist() == [[32, 7], [7, 32]]
    assert (fit.to_dict()["users"], fit.period_seconds) == (["70", "71"], 0.002)
    apart = [fit_channel(SAMPLES / "two_users.csv", user=user) for user in (70, "71")]
    assert (apart[0].counts + apart[1].counts).tolist() == fit.counts.tolist()
    assert [(each.reason, each.count) for each in apart[0].skipped] == [("rows of other users", 40)]


STEPS = list(enumerate(CQI))
LOGS = {
    "one time": table("time,UE id,cqi", [(n, u, c) for n, c in STEPS for u in "ab"]),
    "in blocks": table("time,IMSI,cqi", [(n, u, c) for u in (8, 9) for n, c in STEPS]),
    "no times": table("user,cqi", [(u, c) for c in CQI for u in (1, 2)]),
    "another clock": table("sim_time,ue,x", [(n, u, c) for n, c in STEPS for u in (1, 2)]),
    "one RNTI in two cells": table(
        "t,pci,rnti,cqi", [(n, p, 70, c) for n, c in STEPS for p in (1, 2)]
    ),
    "directions": table(
        "t,link,cqi", [(n, way, c) for n, c in STEPS for way in ("Downlink", "ul")]
    ),
}


@pytest.mark.parametrize("text", LOGS.values(), ids=LOGS)
def test_no_transition_joins_two_channels(tmp_path, text):
    fit = fit_channel(write(tmp_path / "a", text), thresholds=[10])
    assert fit.counts.tolist() == TWICE
    assert fit.period_seconds == (None if text == LOGS["no times"] else 1)
    assert not fit.skipped


def test_a_row_of_totals_does_not_hide_the_directions(tmp_path):
    text = table("link,t,cqi", [(way, n, c) for n, c in STEPS for way in ("DL", "UL")])
    fit = fit_channel(write(tmp_path / "a", text + "Total,,202\n"), thresholds=[10])
    assert fit.counts.tolist() == TWICE


def test_a_phone_is_one_channel_in_whichever_cell(tmp_path):
    text = table(
        "time,CellID,RAT,cqi", [(n, n // 3, "NR" if n > 4 else "LTE", c) for n, c in STEPS]
    )
    assert fit_channel(write(tmp_path / "a", text), thresholds=[10]).counts.tolist() == COUNTS


def test_a_replay_has_its_users_end_to_end(tmp_path):
    log = write(tmp_path / "a", table("ue,cqi", [(1, 4), (2, 12), (1, 4), (2, 12), (2, 4)]))
    assert replay_runs(Replay(paths=log, thresholds=[10]), None)[1].tolist() == [2, 2, 1]
    assert replay_runs(Replay(paths=log, thresholds=[10], user=2), None)[1].tolist() == [2, 1]


def test_a_direction_picks_its_column(tmp_path):
    log = write(tmp_path / "a", table("ul_sinr,dl_sinr", [(c, c) for c in CQI]))
    assert fit_channel(log).column == "dl_sinr"
    assert fit_channel(log, direction="ul").column == "ul_sinr"


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (LOGS["one time"], {"user": "c"}, "has no 'c' in UE id; choose from: a, b"),
        (LOGS["one time"], {"direction": "ul"}, "does not mark its rows or cqi as ul"),
        (LOGS["one time"], {"direction": "up"}, "direction: 'up' does not fit"),
        (LOGS["directions"], {"user": 1}, "has no column of users"),
        (LOGS["one time"] + "3,a,4\n", {}, "line 26: '3' in time comes before '11' on line 24"),
        ("time,ue,cqi\n0,1,4\n1,2,12\n", {}, "has a single time"),
    ],
    ids=lambda value: f"{value!r:.30}",
)
def test_channels_that_cannot_be_told_get_their_cause(tmp_path, text, options, message):
    with pytest.raises(FlowSchedError, match=message):
        fit_channel(write(tmp_path / "a", text), **options)
