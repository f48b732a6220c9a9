"""Made-up logs in the layouts of public data sets. The right values are the files' own sums."""

import json
import re

import pytest

from gym_flowsched import FlowSchedError
from gym_flowsched.scenario import Replay
from gym_flowsched.traces import fit_channel, replay_runs
from tests.traces.logs import COUNTS, CQI, SAMPLES, write

SAVED_FORMS = {
    "as written": lambda text: text,
    "by PowerShell": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "with a byte-order mark": lambda text: text.encode("utf-8-sig"),
    "from a README": lambda text: f"```\n{text}\n```\n",
    "with empty lines": lambda text: f"\n{text}\n\n",
}


@pytest.fixture(params=SAVED_FORMS.values(), ids=SAVED_FORMS)
def sample(request, tmp_path):
    return lambda name: write(tmp_path / name, request.param((SAMPLES / name).read_text()))


@pytest.mark.parametrize(
    ("name", "options", "mean"),
    [
        ("chunk-timed.txt", {"measure": "mbps"}, 1.4622e6),
        ("start-end-pairs.txt", {"measure": "kbps", "time_unit": "ms"}, 3.0837e6),
    ],
)
def test_an_uneven_log_has_its_mean_over_time(sample, name, options, mean):
    fit = fit_channel(sample(name), **options)
    assert fit.steady_state @ fit.rates_bps == pytest.approx(mean, rel=1e-4)
    assert min(fit.to_dict()["mean_stay_seconds"]) > 5


@pytest.mark.parametrize(
    ("name", "options", "samples", "transitions", "period", "mean"),
    [
        ("streams-DlDataSinr.txt", {}, 200, 198, 0.001, 46.97e6),
        ("streams-DlDataSinr.txt", {"split_by": "StreamId=0"}, 100, 99, 0.001, 65.2e6),
        ("streams-DlDataSinr.txt", {"split_by": "StreamId=1"}, 100, 99, 0.001, 28.7e6),
        ("iperf3-commas.csv", {}, 60, 59, 1, 7.367e6),
        ("sabre.json", {}, 100, 99, 1, 19.16e6),
        ("lumos-layout.csv", {"measure": "mbps"}, 240, 237, None, 474.8e6),
    ],
)
def test_a_regular_log_has_its_samples(sample, name, options, samples, transitions, period, mean):
    fit = fit_channel(sample(name), **options)
    assert (fit.samples.sum(), fit.counts.sum(), fit.period_seconds) == (
        samples,
        transitions,
        period,
    )
    assert fit.mean_rate_bps == pytest.approx(mean, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("shifted-RxPacketTrace.txt", {"direction": "dl"}, "does not match the header"),
        ("prefixed-cqi.csv", {}, r"one of: 5G_CQI, 4G_CQI\.$"),
        ("lumos-layout.csv", {}, r"Throughput has no unit.*measure \(bps, kbps or mbps"),
    ],
)
def test_a_log_that_is_open_to_doubt_gets_a_question(sample, name, options, message):
    with pytest.raises(FlowSchedError, match=message):
        fit_channel(sample(name), **options)


@pytest.mark.parametrize("above", ["Bus ride\t\n\t\n", "# Source: bus\n", "sec\tmbps\n"])
def test_times_are_found_under_a_title_that_looks_like_a_header(tmp_path, above):
    text = (SAMPLES / "chunk-timed.txt").read_text()
    fit = fit_channel(write(tmp_path / "a", above + text), measure="mbps")
    assert fit.mean_rate_bps == pytest.approx(1.4622e6, rel=1e-4)
    assert "km was not used" in fit_channel(write(tmp_path / "a", "km\tmbps\n" + text)).notes[0]


@pytest.mark.parametrize("separator", ";\t")
def test_iperf3s_text_may_have_any_separator(tmp_path, separator):
    text = (SAMPLES / "iperf3-commas.csv").read_text().replace(",", separator)
    text = re.sub(r"(\d)\.(\d)", r"\1,\2", text)
    assert fit_channel(write(tmp_path / "a", text)).mean_rate_bps == pytest.approx(7.367e6, 1e-4)


def test_json_records_may_differ_in_their_keys(tmp_path):
    records = [{"start": 1, "bw_kbps": cqi, "note": '#"a\n\tb'} for cqi in CQI]
    records += [{"bw_kbps": None}, {"more": {"bw_kbps": 1}}]
    log = write(tmp_path / "a", json.dumps(records, indent=1))
    fit = fit_channel(log, thresholds=[10], measure="mbps")
    assert (fit.counts.tolist(), fit.rates_bps[0]) == (COUNTS, 4.5e6)


@pytest.mark.parametrize("way", ["DL", "UL"])
def test_shifted_rows_are_refused_wherever_they_begin(tmp_path, way):
    header, *rows = (SAMPLES / "shifted-RxPacketTrace.txt").read_text().splitlines()
    shifted = [row for row in rows if way in row]
    sound = [f"{n / 1e4}\t{way}" + "\t1" * 12 + f"\t{n % 7}.5\t9\t0\t0" for n in range(300)]
    for lines in (shifted, sound + shifted):
        with pytest.raises(FlowSchedError, match=r"line \d+ (does not match|has 1\d fields)"):
            fit_channel(write(tmp_path / "a", "\n".join([header, *lines])))


@pytest.mark.parametrize(("header", "end"), [("time,rsrp,snr,rssi", ""), ("time,rsrp,snr", ",x")])
def test_rows_that_differ_from_their_header_are_read_only_on_request(tmp_path, caplog, header, end):
    log = write(tmp_path / "a", header + "".join(f"\n{n},1,{c}{end}" for n, c in enumerate(CQI)))
    with pytest.raises(FlowSchedError, match=r"line 2 has \d fields where the header has \d"):
        fit_channel(log, column="snr")
    assert fit_channel(log, column=3, thresholds=[10]).counts.tolist() == COUNTS
    assert replay_runs(Replay(paths=log, thresholds=[10]), None)[1].sum() == len(CQI)
    assert "where the header has" in caplog.text


def test_free_text_may_be_left_off_but_a_row_that_moved_is_skipped(tmp_path):
    rows = "".join(f"{n},{cqi}\n" for n, cqi in enumerate(CQI))
    for text in ("time,cqi,Notes\n" + rows, "time,cqi,why\n" + rows.replace("\n", ",rain\n", 1)):
        assert fit_channel(write(tmp_path / "a", text), thresholds=[10]).counts.tolist() == COUNTS
    text = "time,snr,rsrp,place\n" + rows.replace("\n", ",-90,Cork\n") + "12,-90,Cork\n"
    assert fit_channel(write(tmp_path / "a", text), thresholds=[10]).counts.tolist() == COUNTS


def test_a_stored_replay_keeps_its_column_and_its_channels():
    def slots(name, **keys):
        return replay_runs(Replay(paths=SAMPLES / name, thresholds=[10], **keys), None)[1].tolist()

    assert slots("prefixed-cqi.csv") == slots("prefixed-cqi.csv", column="5G_MCS")
    streams = "streams-DlDataSinr.txt"
    assert slots(streams) == slots(streams, split_by="StreamId=1")
    assert replay_runs(fit_channel(SAMPLES / streams).replay, None)[1].sum() == 200
