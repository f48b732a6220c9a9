import csv
import json
import math
from types import SimpleNamespace

import numpy as np
import pytest

from gym_flowsched._util.output import atomic_path, shallow_json, strict_json, write_csv, write_text
from gym_flowsched._util.plotting import figure_file
from gym_flowsched._util.shell import shell_command
from gym_flowsched._util.tables import table_text, with_interval


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "result.txt"
    write_text(path, "old")
    with pytest.raises(RuntimeError), atomic_path(path) as partial:
        partial.write_text("half")
        raise RuntimeError
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_csv_text_is_never_a_formula(tmp_path):
    write_csv(tmp_path / "a.csv", ["name", "x"], [["=1+1", -2.5], ['a,"b"', 1]])
    rows = list(csv.reader((tmp_path / "a.csv").read_text().splitlines()))
    assert rows[1:] == [["'=1+1", "-2.5"], ['a,"b"', "1"]]


def test_json_has_null_for_what_it_cannot_hold():
    assert json.loads(strict_json({"a": [math.inf, math.nan, 1.5]})) == {"a": [None, None, 1.5]}


def test_tables_show_markup_and_control_characters_as_text():
    assert "[red]x\\x1b" in table_text(["name"], [["[red]x\x1b"]])


def test_tables_never_cut_a_number():
    assert table_text(["name", "a", "b"], [["x", "1" * 50, "2" * 50]]).endswith("2" * 50)


def test_a_mean_is_shown_to_the_digits_of_its_interval():
    assert with_interval(1.51303, 0.01103) == "1.513 ±0.011"
    assert with_interval(12345.6, 234.5) == "12346 ±234"


def test_a_path_that_the_locale_could_not_decode_is_written_and_drawn(tmp_path):
    name = "größe".encode().decode("ascii", "surrogateescape")
    write_csv(tmp_path / "a.csv", ["name"], [[name], ["caf\udce9"]])
    assert (tmp_path / "a.csv").read_text("utf-8").split() == ["name", "größe", "caf\ufffd"]
    assert "größe" in table_text(["name"], [[name]])
    with figure_file(tmp_path / "a.svg", (3, 2)) as figure:
        axes = figure.subplots()
        axes.bar([name], [1], label=name)
        axes.set_title(name)
        figure.legend()
    assert (tmp_path / "a.svg").read_text("utf-8").count("größe") == 3


@pytest.mark.parametrize(
    ("platform", "word", "quoted"),
    [
        ("linux", "my runs", "'my runs'"),
        ("win32", "runs/a-1", "runs/a-1"),
        ("win32", "R&D", '"R&D"'),
        ("win32", "C:\\my runs\\", '"C:\\my runs\\\\"'),
        ("win32", 'a=["b"]', '"a=[\\"b\\"]"'),
    ],
)
def test_a_command_is_quoted_for_the_systems_shell(platform, word, quoted, monkeypatch):
    monkeypatch.setattr("gym_flowsched._util.shell.sys", SimpleNamespace(platform=platform))
    assert shell_command(["--out", word]) == f"--out {quoted}"


def test_shallow_json_holds_the_same_and_puts_deep_values_on_one_line():
    value = {"runs": [{"costs": np.array([1.5, np.nan])}, {}], 'a "name"': [], 5: None}
    text = shallow_json(value, depth=2)
    assert json.loads(text) == json.loads(strict_json(value))
    assert '    {"costs": [1.5, null]},' in text.splitlines()
