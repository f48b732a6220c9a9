"""Replay at each sample's own rate, against sums over the logs themselves."""

import logging

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from gym_flowsched import FlowSchedError, compare, load_scenario, simulate
from gym_flowsched.agents.tabulating import with_runner
from gym_flowsched.baselines import applicable_rules, make_baseline
from gym_flowsched.envs import FlowSchedEnv, FunctionPolicy, options
from gym_flowsched.scenario import CQI_EFFICIENCY
from gym_flowsched.simulation.planning import warmup_slots
from gym_flowsched.traces import fit_channel, write_scenario
from gym_flowsched.traces.replay import replay_stays
from tests.support import cmu, flowsched
from tests.traces.logs import CQI, SAMPLES, write, write_column


def lone_delay(bits, size, kind):
    """The mean slots of a flow that starts in any slot alike, and is served in every one."""
    count = len(bits)
    laps = int(np.ceil(30 * size / bits.sum())) + 2
    sent = np.append(0, np.cumsum(np.tile(bits, laps)))
    if kind == "deterministic":
        return np.mean(np.searchsorted(sent, sent[:count] + size * (1 - 1e-9)) - np.arange(count))
    # The sum over k of P(size > what k slots deliver), by a recursion from the end.
    left, delays = 0.0, []
    for each in np.tile(bits, laps)[::-1]:
        left = 1 + (1 - 1 / size) ** each * left
        delays.append(left)
    return np.mean(delays[-count:])


def measured(log, size=1e6, arrival=0.05, replay=(), **table):
    """One class on a log in Mbit/s with a row a second, and a chain that is not the log's."""
    keys = {
        "paths": log,
        "thresholds": [2],
        "period_seconds": 1,
        "rates": "measured",
        **dict(replay),
    }
    chain = {"rates_bps": [1e6, 4e6], "q_bg": 0.01, "q_gg": 0.9, "capacity": 60}
    table = chain | {"mean_size_bits": size, "arrival": arrival, "replay": keys} | table
    return load_scenario({"slot_seconds": 0.1, "classes": [table]})


MBPS = np.array([0, 0.5, 1.5, 3, 8, 5, 0.2, 2.5])


@pytest.fixture
def log(tmp_path):
    return write_column(tmp_path / "log.csv", MBPS, "mbps")


@pytest.mark.parametrize("conditions", [2, 5])
def test_outages_count_whatever_the_conditions(tmp_path, conditions):
    log, out = SAMPLES / "outages.csv", tmp_path / "cell.toml"
    system = "--slot-ms", 20, "--mean-size-bits", 8e6, "--capacity", 40
    report = flowsched("fit", log, "--conditions", conditions, "--replay", "--out", out, *system)
    assert "conditions hide slow time" in report.stdout
    bits = np.repeat(np.loadtxt(log, delimiter=",", skiprows=1)[:, 1], 50) * 2e4
    assert (expected := lone_delay(bits, 8e6, "geometric")) == pytest.approx(39.6, abs=0.05)
    run = simulate(load_scenario(out).replace(servers=40), "random", slots=3_000_000)
    assert abs(run.performance.total.delay - expected) < 1.5 * run.half_widths.total.delay < 1.5


@settings(max_examples=12, phases=[Phase.generate])
@given(
    seed=st.integers(0, 2**32),
    column=st.sampled_from(["mbps", "CQI", "SNR"]),
    kind=st.sampled_from(["geometric", "deterministic"]),
    conditions=st.integers(2, 4),
    slots=st.integers(1, 7),
)
def test_with_a_server_for_everyone_the_delay_is_the_logs_own(
    tmp_path_factory, seed, column, kind, conditions, slots
):
    folder, values = (
        tmp_path_factory.mktemp("logs"),
        np.random.default_rng(seed).integers(16, size=90),
    )
    rates = {
        "mbps": 1e6 * values,
        "CQI": 0.8 * 2e6 * np.array(CQI_EFFICIENCY["cqi"])[values],
        "SNR": 0.8 * 2e6 * np.log2(1 + 10 ** ((values - 3) / 10)),
    }[column]
    link = {"mbps": {}, "CQI": {"overhead": 0.2}, "SNR": {"overhead": 0.2, "gap_db": 3}}[column]
    log = write_column(folder / "log.csv", values, column)
    fit = fit_channel(log, conditions=conditions, period_seconds=1, bandwidth_hz=2e6, **link)
    system = {"slot_seconds": 1 / slots, "mean_size_bits": 6e6, "mean_load": 0.7, "capacity": 30}
    write_scenario(fit, folder / "a.toml", replay=True, **system)
    run = simulate(
        load_scenario(folder / "a.toml").replace(servers=30, size=kind),
        "cmu",
        slots=100_000 * slots,
    )
    expected = lone_delay(np.repeat(rates, slots) / slots, 6e6, kind)
    width = run.half_widths.total.delay
    assert abs(run.performance.total.delay - expected) < 2 * width < 0.04 * expected


@pytest.mark.parametrize(
    ("text", "keys", "mbps"),
    [
        ("sinr_linear\n" + "1\n15\n15\n3\n" * 3, {"period_seconds": 1}, [10, 40, 40, 20] * 3),
        ("1\n3\n" * 3, {"period_seconds": 1, "measure": "kbps"}, [0.001, 0.003] * 3),
        (
            "duration_s,got\n" + "1,5e5\n2,5e5\n" * 3,
            {"measure": "bytes", "column": 2},
            [4, 2, 2] * 3,
        ),
        ("rate\n" + "500 kbit/s\n2 Mbit/s\n" * 3, {"period_seconds": 1}, [0.5, 2] * 3),
    ],
    ids=["power ratio", "no unit", "bytes in uneven steps", "units in the rows"],
)
def test_a_written_replay_finds_the_fits_rates_again(tmp_path, caplog, text, keys, mbps):
    write_scenario(
        fit_channel(write(tmp_path / "a", text), **keys), tmp_path / "a.toml", replay=True
    )
    _, slots, rates = replay_stays(load_scenario(tmp_path / "a.toml").classes[0].replay, 1)
    assert np.repeat(rates, slots) == pytest.approx(np.multiply(mbps, 1e6))
    assert "The replay of" not in caplog.text


def test_a_user_shows_and_is_charged_its_own_completion(log):
    env = FlowSchedEnv(measured(log, 1e9, 0, initial=[1, 0], capacity=1, holding_cost=3))
    rows, rewards = [env.reset(seed=0)[0]], []
    for _ in range(80):
        row, reward, *_ = env.step(np.zeros(1))
        rows.append(row), rewards.append(reward)
    _, conditions, completion, _ = np.transpose(rows[:-1])
    assert np.sort(completion) == pytest.approx(np.sort(np.repeat(MBPS, 10)) / 1e4, rel=1e-3)
    assert (conditions == (completion > 2e-4)).all()
    assert rewards == pytest.approx(-3 * (1 - completion.astype(float)), abs=1e-8)


def test_a_hidden_channel_does_not_show_through_the_completion(log):
    scenario = measured(log, 1e9, 0, initial=[1, 0], capacity=1).replace(sensing="none")
    env = FlowSchedEnv(scenario)
    env.reset(seed=0)
    assert len({env.step(np.zeros(1))[0][2] for _ in range(80)}) == 1
    assert "max-rate" not in applicable_rules(scenario)


def test_a_list_of_arrivals_says_where_flows_start(log):
    env = FlowSchedEnv(measured(log, arrival=[0, 0.5], capacity=3), features=["age"])
    env.reset(seed=0)
    rows = np.array([env.step(np.zeros(3))[0] for _ in range(300)]).reshape(-1, 5)
    assert {*rows[(rows[:, 0] == 1) & (rows[:, 4] == 0), 1]} == {1}


def test_max_rate_goes_by_the_own_rate_where_cmu_goes_by_the_condition(log):
    scenario = measured(log, arrival=0.15)
    assert applicable_rules(scenario)[-1] == "max-rate"
    by_hand = FunctionPolicy(cmu, batched=True)
    assert with_runner(scenario.replace(capacity=3), by_hand) is by_hand
    own, mine, by_condition = (
        simulate(scenario, each, slots=64_000, warmup=0) for each in ("max-rate", by_hand, "cmu")
    )
    assert np.array_equal(own.costs, mine.costs)
    assert sum(own.minus(by_condition)) < 0


@pytest.mark.parametrize("size", ["geometric", "deterministic"])
@pytest.mark.parametrize("name", ["pf", "maxweight", "m-lwdf", "shortest-remaining"])
def test_rules_of_single_flows_read_the_own_rate(log, name, size):
    rule = make_baseline(name, measured(log, capacity=2).replace(size=size))
    first, second = -np.expm1([-0.3, -1.2])
    for factor, winner in ((0.99, 1), (1.01, 0)):
        feature = 4 * factor if name in ("pf", "shortest-remaining") else 1 / (4 * factor)
        assert rule.predict([1, 1, first, 1, 1, 1, 1, second, 1, feature])[0].argmax() == winner


def test_the_throughput_counts_the_own_rate(log):
    scenario = measured(log, 1e9, 0, initial=[1, 0], capacity=1)
    env = FlowSchedEnv(scenario, features=["throughput:1"])
    rows = np.array([env.reset(seed=0)[0], *(env.step(np.zeros(1))[0] for _ in range(80))])
    assert rows[1:, 4] == pytest.approx(rows[:-1, 2], rel=1e-3)


def test_the_warm_up_outlasts_an_outage(tmp_path):
    log = write_column(tmp_path / "log.csv", [0] * 500 + [9] * 9000, "mbps")
    assert (
        warmup_slots(measured(log)) > 5000 > warmup_slots(measured(log, replay={"rates": "mean"}))
    )


def test_a_stored_replay_keeps_its_mean_rates_and_names_the_key(log, caplog):
    stored, stated = (measured(log, replay={"rates": rates}) for rates in (None, "mean"))
    assert "rates" not in stored.to_dict()["classes"][0]["replay"]
    old, same = (
        compare(each.replace(servers=60), "cmu", slots=400_000) for each in (stored, stated)
    )
    assert old["cmu"].cost == same["cmu"].cost
    assert 'rates = "measured"' in old.notes[0]
    assert "measured" not in "".join(same.notes)
    options._warn_once.cache_clear()
    FlowSchedEnv(stored), FlowSchedEnv(stored)
    assert caplog.text.count('rates = "measured"') == 1


def test_a_replay_says_what_it_lacks_for_measured_rates(tmp_path, log, caplog):
    with pytest.raises(FlowSchedError, match="give rates_bps and mean_size_bits"):
        measured(log, None, rates_bps=None, completion=[0.1, 0.2])
    with pytest.raises(FlowSchedError, match='as in measure = "mbps"'):
        FlowSchedEnv(measured(write_column(tmp_path / "a", MBPS, "speed")))
    with pytest.raises(FlowSchedError, match=r"b: No rates: -1 is out of range"):
        FlowSchedEnv(measured(write_column(tmp_path / "b", [3, -1], "mbps")))
    with caplog.at_level(logging.WARNING):
        FlowSchedEnv(measured(write_column(tmp_path / "c", CQI)))
    assert "takes the bandwidth for 10 MHz" in caplog.text


def test_rates_that_were_given_are_replayed_as_given(tmp_path):
    fit = fit_channel(write_column(tmp_path / "a", CQI), period_seconds=1, rates_bps=[1e6, 2e6])
    notes = write_scenario(fit, tmp_path / "a.toml", replay=True)
    assert load_scenario(tmp_path / "a.toml").classes[0].replay.rates == "mean"
    assert "not each sample's own" in " ".join(notes)
