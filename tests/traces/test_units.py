import pytest

from gym_flowsched import FlowSchedError
from gym_flowsched.scenario import Replay
from gym_flowsched.traces import fit_channel, replay_runs
from tests.traces.logs import write, write_column


def fit_of(folder, name, low=2, high=30, **options):
    return fit_channel(write_column(folder / "a", [low, high, high, low], name), **options)


def guesses(fit):
    return [note for note in fit.notes if "was taken for" in note]


@pytest.mark.parametrize(
    ("bits", "names"),
    [
        (1e6, "DLBitrateMbps|DL_bitrate_Mbit|DLMbps|throughputmbps|Mbps_dl|THROUGHPUT_MBPS"),
        (1e6, "tx_brate downlink [Mbps]|Bitrate (Mbits/sec)|rate Mb/s|goodputMbit"),
        (1e3, "UL_bitrate_kbit|kbit per second|ThroughputKbps"),
        (1e9, "Gbps"),
        (1, "bits_per_second|avg_bps|DL_bitrate (bit/s)"),
        (8e6, "ThroughputMBps|rate (MB/s)|mbytes_per_sec"),
        (8192, "KiB/s"),
    ],
)
def test_a_rates_unit_is_read_from_its_name(tmp_path, bits, names):
    for name in names.split("|"):
        fit = fit_of(tmp_path, name)
        assert (name, fit.rates_bps.tolist(), guesses(fit)) == (name, [2 * bits, 30 * bits], [])


@pytest.mark.parametrize(
    ("name", "options"),
    [("sinrLinear", {}), ("SNR (linear)", {}), ("snr", {"measure": "snr-linear"})],
)
def test_an_snr_may_be_a_power_ratio(tmp_path, name, options):
    assert fit_of(tmp_path, name, 0, 255, **options).rates_bps == pytest.approx([0, 8e7], abs=0.01)


@pytest.mark.parametrize(
    "text",
    [
        "time,rate\n0,819 Kbits/sec\n1,41.9 Mbits/sec\n2,41.9Mbps\n3,102.375 kB/s\n",
        "time,tput,unit\n0,819,kbps\n1,41.9,Mbps\n2,0.0419,Gbps\n3,819,kbps\n",
        "Unit;time;value\nkbit/s;0;819\nMbit/s;1;41,9\nMbit/s;2;41,9\nkbit/s;3;819\n",
    ],
)
def test_a_rates_unit_is_read_from_each_row(tmp_path, text):
    fit = fit_channel(write(tmp_path / "a", text), thresholds=[10])
    assert fit.rates_bps == pytest.approx([0.819e6, 41.9e6])
    assert fit.column.endswith("(Mbit/s)")


def test_another_columns_unit_is_left_to_it(tmp_path):
    log = write(tmp_path / "a", "cqi,rate,unit\n" + "1,2,kbps\n15,3,Mbps\n" * 2)
    assert fit_channel(log).rates_bps == pytest.approx([1.523e6, 55.547e6], rel=1e-3)
    assert fit_channel(log, column="rate").rates_bps == pytest.approx([2e3, 3e6])


def test_a_times_unit_is_read_from_each_row(tmp_path):
    text = "time,cqi\n0 s,4\n500 ms,12\n+1e+09ns,12\n1.5s,4\n"
    fit = fit_channel(write(tmp_path / "a", text))
    assert (fit.period_seconds, fit.counts.sum()) == (0.5, 3)
    with pytest.raises(FlowSchedError, match="line 6: '2' in time has no unit like"):
        fit_channel(write(tmp_path / "a", text + "2,4\n"))


def test_decibels_in_each_row_are_an_snr_only_by_name(tmp_path):
    assert fit_of(tmp_path, "SNR", "0 dB", "30 dB").rates_bps[0] == pytest.approx(1e7)
    assert fit_of(tmp_path, "RSRQ", "-9 dB", "-3 dB").rates_bps is None
    with pytest.raises(FlowSchedError, match="line 3: '30' in rate has no unit like"):
        fit_of(tmp_path, "rate", "2 kbps", "30")


@pytest.mark.parametrize(
    ("name", "unit", "possible", "impossible"),
    [("SINR", "dB", 30, 3000), ("throughput", "bit/s", 3e6, 30), ("DL_bitrate", "kbit/s", 30, 3e8)],
)
def test_a_guessed_unit_is_reported_and_must_be_possible(
    tmp_path, name, unit, possible, impossible
):
    assert f"{name} was taken for {unit}" in guesses(fit_of(tmp_path, name, 2, possible))[0]
    with pytest.raises(FlowSchedError, match=f"cannot be in {unit}.*Pass measure"):
        fit_of(tmp_path, name, 2, impossible)
    assert fit_of(tmp_path, name, 2, impossible, rates_bps=[1, 2]).rates_bps.tolist() == [1, 2]


@pytest.mark.parametrize("header", ["SNR,SINR", "throughput,goodput", "tput,dl_snr", "title"])
def test_a_fit_asks_where_a_stored_replay_keeps_its_column(tmp_path, caplog, header):
    log = write(tmp_path / "a", f"{header}\n4\t1\n12\t1\n12\t1\n4\t12\n".replace(",", "\t"))
    with pytest.raises(FlowSchedError, match="several columns that could be the measurement"):
        fit_channel(log)
    assert replay_runs(Replay(paths=log, thresholds=[10]), None)[1].tolist() == [1, 2, 1]
    assert "name its column" in caplog.text
