import numpy as np
import pytest
from scipy.special import j0

from gym_flowsched import load_scenario
from gym_flowsched.comparing import compare
from gym_flowsched.scenario import rayleigh
from gym_flowsched.traces import clarke, replay_runs


def cell(speed_kmh, replay="clarke"):
    radio = {"snr_db": 10, "carrier_ghz": 2, "bandwidth_mhz": 10, "thresholds_db": [3, 9, 14]}
    table = {"fading": radio | {"speed_kmh": speed_kmh}, "mean_size_bits": 4e5, "load": 0.4}
    classes = [table | {"replay": replay, "capacity": 6}]
    return load_scenario({"slot_seconds": 0.001, "classes": classes})


def test_the_power_has_clarkes_autocorrelation():
    power = clarke._power(0.05, 2**18, np.random.default_rng(0))
    lags = np.arange(60)
    measured = [np.mean(power * np.roll(power, lag)) - 1 for lag in lags]
    assert measured == pytest.approx(j0(2 * np.pi * 0.05 * lags) ** 2, abs=0.02)


@pytest.mark.parametrize("speed_kmh", [3, 60])
def test_the_trace_moves_like_the_chain_over_one_slot(speed_kmh):
    (user_class,) = cell(speed_kmh).classes
    conditions, slots = replay_runs(user_class.replay, 0.001)
    counts = np.diag(np.bincount(conditions, slots - 1))
    np.add.at(counts, (conditions[:-1], conditions[1:]), 1)
    shares = counts.sum(axis=1) / counts.sum()
    assert shares == pytest.approx(rayleigh.shares(user_class.fading.edges), abs=0.003)
    measured = counts / counts.sum(axis=1, keepdims=True)
    assert measured == pytest.approx(np.array(user_class.transition), rel=0.03, abs=0.001)


def test_a_standing_user_replays_a_channel_that_does_not_move():
    exact = compare(cell(0, replay=None), ["cmu"])["cmu"]
    replayed = compare(cell(0), ["cmu"], slots=2_000_000)["cmu"]
    assert exact.half_width == 0 < replayed.half_width < 0.03 * exact.cost
    assert abs(replayed.cost - exact.cost) < 2 * replayed.half_width
