"""The outputs of ns-3, srsRAN and iperf3, laid out as their source writes them."""

import json
import re

import numpy as np
import pytest

from gym_flowsched import FlowSchedError, load_scenario
from gym_flowsched.scenario import Replay
from gym_flowsched.traces import fit_channel, replay_runs, write_scenario
from tests.traces.logs import COUNTS, CQI, SAMPLES, write


def shannon(*decibels):
    return [1e7 * np.log2(1 + 10 ** (each / 10)) for each in decibels]


RIGHT_VALUES = [
    ("ns3_linear.txt", {"thresholds": [10]}, "sinr", 0.001, [20e6, 60e6]),
    ("iperf3.txt", {}, "bitrate (Mbit/s)", 1, [0.819e6, 41.9e6]),
    ("iperf3.txt", {"column": 7, "measure": "kbps"}, "bitrate (Mbit/s)", 1, [0.819e6, 41.9e6]),
    ("mmwave.txt", {}, "SINR(dB)", 0.0001, shannon(2, 20)),
    ("srsue.csv", {}, "dl_snr", 0.25, shannon(3, 14)),
    ("srsue.csv", {"column": "dl_brate"}, "dl_brate", 0.25, [1e6, 9e6]),
    ("hsdpa_raw.log", {"column": 5, "measure": "bytes"}, "column 5", 1, [0.4e6, 3.2e6]),
]
SAVED_FORMS = {
    "as written": lambda text: text,
    "by PowerShell": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "from a README": lambda text: f"```\n{text}```\n",
    "with spaces for tabs": lambda text: text.expandtabs(),
    "with commas": lambda text: re.sub("[\t;]", ",", text),
}


@pytest.mark.parametrize("saved", SAVED_FORMS.values(), ids=SAVED_FORMS)
@pytest.mark.parametrize(("name", "options", "column", "period", "rates"), RIGHT_VALUES)
def test_a_tools_output_gives_its_rates(tmp_path, saved, name, options, column, period, rates):
    fit = fit_channel(write(tmp_path / name, saved((SAMPLES / name).read_text())), **options)
    assert (fit.column, fit.period_seconds) == (column, period)
    assert fit.counts.tolist() == [[15, 5], [4, 15]]
    assert fit.rates_bps == pytest.approx(rates)


def test_a_log_without_names_lists_its_candidates():
    with pytest.raises(FlowSchedError, match=r"one of: 3 .*59.85.*, 4 .*, 5 .*50000.*, 6 "):
        fit_channel(SAMPLES / "hsdpa_raw.log")


def test_a_power_ratio_is_cut_in_decibels_in_a_fit_and_in_its_replay(tmp_path, caplog):
    log = SAMPLES / "ns3_linear.txt"
    fit = fit_channel(log)
    assert fit.thresholds == pytest.approx([10 * np.log10(63)])
    write_scenario(fit, tmp_path / "a.toml", replay=True)
    replay = load_scenario(tmp_path / "a.toml").classes[0].replay
    assert replay_runs(replay, 0.001)[1].tolist() == [4] * 10
    assert not caplog.text
    # A scenario that was stored without the key has its thresholds in the file's own unit.
    assert replay_runs(Replay(paths=log, thresholds=[63]), 0.001)[1].tolist() == [4] * 10
    assert "add linear_snr = true" in caplog.text


def test_ns3s_names_with_dbm_are_not_taken_for_its_units(tmp_path):
    text = (SAMPLES / "ns3_linear.txt").read_text()
    fit = fit_channel(write(tmp_path / "a", text.replace("1e-14", "-110")))
    assert fit.rates_bps == pytest.approx(shannon(3, 63))
    with pytest.raises(FlowSchedError, match="-3 in a, which a power ratio cannot be"):
        fit_channel(write(tmp_path / "a", text.replace("\t3\n", "\t-3\n")))


def test_ns3s_users_go_by_imsi_across_a_handover(tmp_path):
    rows = [
        f"{2.14e-4 + step / 1000:g}\t{1 + step // 6}\t{imsi}\t{step // 4}\t4e-15\t{cqi}\t{cc}\n"
        for step, cqi in enumerate(CQI)
        for imsi in (1, 2, 3)
        for cc in (0, 1)
    ]
    header = "% time\tcellId\tIMSI\tRNTI\trsrp\tsinr\tComponentCarrierId\n"
    fit = fit_channel(write(tmp_path / "a", header + "".join(rows)), thresholds=[10])
    assert (fit.users, fit.period_seconds) == (("1", "2", "3"), 0.001)
    assert fit.counts.tolist() == (6 * np.array(COUNTS)).tolist()


def test_ns3s_bearer_statistics_give_throughput(tmp_path):
    header = "% start\tend\tCellId\tIMSI\tRNTI\tLCID\tnTxPDUs\tTxBytes\tnRxPDUs\tRxBytes\tdelay\n"
    rows = [
        f"{step / 4}\t{step / 4 + 0.25}\t1\t1\t1\t3\t9\t9\t9\t{1000 + 4000 * (cqi > 9)}\t0.1\t\n"
        for step, cqi in enumerate(CQI)
    ]
    fit = fit_channel(write(tmp_path / "a", header + "".join(rows)))
    assert fit.counts.tolist() == COUNTS
    assert fit.rates_bps.tolist() == [32_000, 160_000]


@pytest.mark.parametrize("first_name", ["", "DL/UL"])
def test_mmwaves_directions_have_rows_of_different_lengths(tmp_path, first_name):
    rows = [f"{first_name}\ttime\tframe\tsubF\tcellId\trnti\tccId\tSINR(dB)\tcorrupt\tTBler\n"]
    for step, cqi in enumerate(CQI):
        rows.append(f"DL\t{step / 1000}\t0\t{step}\t1\t1\t0\t{cqi}\t \t0\t0\n")
        rows += [f"UL\t{step / 1000 + 5e-4}\t0\t{step}\t1\t{n}\t0\t{-cqi} \t0\t0\n" for n in (1, 2)]
    log = write(tmp_path / "a", "".join(rows))
    assert fit_channel(log, thresholds=[10], direction="dl").counts.tolist() == COUNTS
    uplink = fit_channel(log, thresholds=[-9], direction="Uplink", user=2)
    assert uplink.counts[::-1, ::-1].tolist() == COUNTS
    with pytest.raises(FlowSchedError, match=r"split by rnti \(1, 2; user .*DL, UL; direction"):
        fit_channel(log, thresholds=[0])


def test_srsue_measures_nothing_until_it_is_attached(tmp_path):
    rows = [f"{249 * n};0;n/a;{snr};0.0;{float(n > 1)}\n" for n, snr in enumerate([0, 0, *CQI])]
    text = "time;cc;pci_neigh;dl_snr;dl_brate;is_attached\n" + "".join(rows) + "#eof\n"
    fit = fit_channel(write(tmp_path / "a", text), thresholds=[10])
    assert (fit.counts.tolist(), fit.period_seconds) == (COUNTS, 0.249)


def test_srsenbs_times_count_its_reports(tmp_path):
    rows = [f"{step};1;{cqi * 1e6:f};2000\n" for step, cqi in enumerate(CQI)]
    log = write(tmp_path / "a", "time;nof_ue;dl_brate;ul_brate\n" + "".join(rows))
    fit = fit_channel(log, thresholds=[1e7], period_seconds=0.1)
    assert (fit.counts.tolist(), fit.period_seconds) == (COUNTS, 0.1)
    assert fit.rates_bps == pytest.approx([4.5e6, 74e6 / 6])


CONSOLES = {
    "gNB": (
        " pci rnti | cqi  ri  mcs  brate   ok  nok  (%)  dl_bs | pusch  rsrp  mcs  brate   ok",
        "   1 460{user} |  {value} 1.0  27  {rate}  119  0  0%  2.88k |  {up}  ovl  28  236k  44",
    ),
    "srsENB": (
        "rat  pci rnti  cqi  ri  mcs  brate   ok  nok  (%) | pusch  pucch  phr  mcs  brate   ok",
        "lte  1  4{user}  {value}  0  26  {rate}  321  0  0% |  {up}  n/a  30  21  84k  53",
    ),
    "srsUE": (
        " cc  pci  rsrp   pl   cfo | mcs  snr  iter  brate  bler  ta_us | mcs   buff  brate  bler",
        "  {user}  1  39  0 -6.0u |  26  {value}  1.0  {rate}  0%  0.0 |  26  0.0  109k  0%",
    ),
}


@pytest.mark.parametrize("program", CONSOLES)
def test_srsrans_consoles_have_a_unit_in_each_row(tmp_path, program):
    header, row = CONSOLES[program]
    lines = ["Type <h> to view help"]
    for step, cqi in enumerate(CQI):
        if step % 5 == 0:
            lines += ["", "RACH:  tti=341, cc=0", "   |-----DL-----|-----UL-----", header]
        rate = "1.2M" if cqi > 9 else "797k"
        lines += [row.format(user=user, value=cqi, rate=rate, up=cqi + 20) for user in "1c"]
    log, both = write(tmp_path / "a", "\n".join(lines)), (2 * np.array(COUNTS)).tolist()
    fit = fit_channel(log, thresholds=[10])
    assert (fit.counts.tolist(), fit.period_seconds) == (both, 1)
    assert fit_channel(log, column="dl_brate").rates_bps.tolist() == [797e3, 1.2e6]
    if program != "srsUE":
        assert fit_channel(log, thresholds=[30], direction="ul").counts.tolist() == both


def iperf_row(stream, start, rate, rest="", end=None):
    end = start + 1 if end is None else end
    return f"[{stream}] {start:6.2f}-{end:<6.2f} sec  1.00 MBytes  {rate}/sec    0    {rest}\n"


def iperf_test(rows, opening="Connecting to host 192.0.2.1, port 5201\n"):
    connected = "[  5] local 192.0.2.2 port 40000 connected to 192.0.2.1 port 5201\n"
    totals = iperf_row("  5", 0, "9 Mbits", "sender", 12) + iperf_row("  5", 0, "9 Mbits", "", 12)
    return f"{opening}{connected}{''.join(rows)}- - - - - -\n{totals}\niperf Done.\n"


STEADY = [iperf_row("  5", start, f"{cqi} Mbits") for start, cqi in enumerate(CQI)]
IPERF_TEXTS = {
    "omitted and a last sliver": iperf_test(
        [
            iperf_row("  5", 0, "1 Gbits", "(omitted)"),
            *STEADY,
            iperf_row("  5", 12, "0 bits", "", 12.04),
        ]
    ),
    "parallel": iperf_test(
        iperf_row(stream, start, f"{cqi * share} Mbits")
        for start, cqi in enumerate(CQI)
        for stream, share in (("  5", 0.5), ("  7", 0.5), ("SUM", 1))
    ),
    "bytes": iperf_test(iperf_row("  5", n, f"{c * 1e6 / 8192} KBytes") for n, c in enumerate(CQI)),
    "timestamps": re.sub("(?m)^", "Mon Mar  4 19:57:33 2024 ", iperf_test(STEADY)),
    "server's copy": iperf_test(STEADY)
    + iperf_test(STEADY, "Server output:\nAccepted connection from 192.0.2.2, port 1\n"),
}


def iperf_json(reverse=0):
    parts = [
        {"start": n, "end": n + 1.0001, "seconds": 1, "bits_per_second": cqi * 1e6, "sender": True}
        for n, cqi in enumerate(CQI)
    ]
    intervals = [
        {"streams": [part], "sum": part} for part in [parts[0] | {"omitted": True}, *parts]
    ]
    return {"start": {"test_start": {"reverse": reverse}}, "intervals": intervals, "end": {}}


EVENTS = [("start", {}), *(("interval", each) for each in iperf_json()["intervals"]), ("end", {})]
IPERF_TEXTS |= {
    "JSON": json.dumps(iperf_json(), indent="\t"),
    "JSON after a warning": "warning: no such option, ignored\n" + json.dumps(iperf_json()),
    "JSON stream": "\n".join(json.dumps({"event": event, "data": data}) for event, data in EVENTS),
}


@pytest.mark.parametrize("text", IPERF_TEXTS.values(), ids=IPERF_TEXTS)
def test_iperf3_counts_each_whole_interval_once(tmp_path, text):
    fit = fit_channel(write(tmp_path / "a", text), thresholds=[10], direction="ul")
    assert (fit.counts.tolist(), fit.period_seconds) == (COUNTS, 1)
    assert fit.rates_bps == pytest.approx([4.5e6, 74e6 / 6])


def test_iperf3s_tests_and_directions_are_kept_apart(tmp_path):
    reverse = iperf_test(STEADY, "Connecting to host a\nReverse mode, remote host a is sending\n")
    both_ways = iperf_json()
    for interval in both_ways["intervals"]:
        received = interval["sum"] | {"sender": False}
        interval["streams"] = [interval["sum"] | {"bits_per_second": 1}, received]
    roles = [row.replace("]", f"][{role}]") for row in STEADY for role in ("TX-C", "RX-C")]
    for text, downlink_tests in (
        (iperf_test(STEADY) + reverse + reverse, 2),
        (iperf_test(roles), 1),
        (json.dumps(iperf_json()) + json.dumps(iperf_json(reverse=1)), 1),
        (json.dumps(both_ways), 1),
    ):
        fit = fit_channel(write(tmp_path / "a", text), thresholds=[10], direction="dl")
        assert fit.counts.tolist() == (downlink_tests * np.array(COUNTS)).tolist()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"start": {}, "intervals": [], "error": "unable to connect"}', "unable to connect"),
        (IPERF_TEXTS["JSON"][:900], r"line \d+ is not valid JSON.*cut short"),
        ('{"start": {}, "intervals": [{"sum": 5}]}', "not laid out like iperf3's"),
        ('{"start":' + "[" * 10**5, "not iperf3's"),
        ('{"ue_list": [{"cqi": 15}]}', "is JSON, but not iperf3's"),
        (iperf_row("  5", 0, "9 Mbits", "sender", 12), "only totals"),
    ],
    ids=lambda value: f"{value!r:.30}",
)
def test_an_output_that_cannot_be_used_gets_its_cause(tmp_path, text, message):
    with pytest.raises(FlowSchedError, match=message):
        fit_channel(write(tmp_path / "a", text))
