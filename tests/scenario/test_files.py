import json
import tomllib

import pytest

from gym_flowsched import FlowSchedError, load_scenario
from gym_flowsched._util.text import MAX_NESTING, MAX_TABLE_BYTES, read_table

FIELDS = {"name": "café", "classes": [{"completion": [0.5], "arrival": 0.1}]}
TOML = 'name = "café"\n\n[[classes]]\ncompletion = [0.5]\narrival = 0.1\n'
JSON = json.dumps(FIELDS, indent=2, ensure_ascii=False)


def saved(folder, name, text, encoding="utf-8"):
    path = folder / name
    path.write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
    return path


@pytest.mark.parametrize(("name", "text"), [("a.toml", TOML), ("a.JSON", JSON), ("a.txt", JSON)])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_end_is_read(tmp_path, caplog, name, text, encoding, line_end):
    path = saved(tmp_path, name, text.replace("\n", line_end), encoding)
    assert load_scenario(path) == load_scenario(FIELDS)
    line = 1 if text is TOML else 2
    assert (f"line {line} is not in the encoding UTF-8" in caplog.text) == (encoding == "cp1252")


def test_a_declared_code_page_is_used(tmp_path, caplog):
    path = saved(tmp_path, "a.toml", "# coding: cp1251\n" + TOML.replace("café", "Омск"), "cp1251")
    assert load_scenario(path).name == "Омск"
    assert not caplog.text


def test_a_code_fence_is_ignored(tmp_path):
    assert read_table(saved(tmp_path, "a.toml", f"```toml\n{TOML}```\n")) == FIELDS


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.toml", " \n", "is empty"),
        ("a.toml", bytes(range(256)), "is a binary file"),
        ("a.toml", TOML.replace("0.1", "0,1"), "line 5, 'arrival = 0,1', .* with a point"),
        ("a.toml", TOML.replace("[0.5]", "0,5"), "line 4, 'completion = 0,5', .* with a point"),
        ("a.toml", TOML.replace("[0.5]", "[0.5"), "line 4, .* not closed"),
        ("a.toml", 'name = """a\n' + TOML, "line 1, .* not closed"),
        ("a.toml", TOML + "transition = [\n[1],\n[1 2],\n]\n", r"line 8, '\[1 2"),
        ("a.toml", TOML.replace('"café"', "“café”"), "line 1, .* curly quotes"),
        ("a.toml", TOML.replace("arrival ", "arrival\xa0"), "line 5, .* no-break"),
        ("a.toml", 'a = 1\npath = "C:\\Users"\n', "line 2, .* backslash"),
        ("a.toml", TOML + "arrival = 0.2\n", "line 6, 'arrival = 0.2'"),
        ("a.toml", TOML + "initial = [1,\n", "line 6, "),
        ("a.toml", "servers = " + "9" * 5000, "is not valid TOML"),
        (
            "a.json",
            '{"servers": 1,\n"\\u0073ervers": 2}',
            "line 2: the key 'servers' is given twice",
        ),
        ("a.json", '{"servers": 1,}', "line 1, .* comma after the last item"),
        ("a.json", "// mine\n" + JSON, "line 1, .* Remove the comment"),
        ("a.json", "[1, 2]", "give keys and values"),
        ("a.json", "\n" + "[" * 10**6, "line 2: .* limit of 32"),
        ("a.toml", "a = " + "{a = " * 10**5, "line 1: .* limit of 32"),
        ("a.toml", "a" + ".a" * 10**6 + " = 1", "line 1: .* limit of 32"),
        ("a.toml", TOML + "replay = {paths = 5}", "thresholds: this key is missing"),
    ],
    ids=lambda value: f"{value!r:.25}",
)
def test_a_bad_file_gets_its_cause_and_line(tmp_path, name, text, message):
    with pytest.raises(FlowSchedError, match=f"{name}: .*{message}"):
        load_scenario(saved(tmp_path, name, text))


TWO_CLASSES = """# [[classes]]
servers = 1
[[classes]]
completion = [
  0.5,
]
arrival = 0.1

[[classes]]
completion = [0.1, 0.2]
q_bg = 0.5
q_gg = 0.5
capacity = 4
[classes.size]
kind = "pareto"
shape = 2
"""


@pytest.mark.parametrize(
    ("right", "wrong", "line"),
    [
        ("servers = 1", "servers = 0", 2),
        ("servers = 1", "sever = 1", 2),
        ("arrival = 0.1", "arrival = -1", 7),
        ("[0.1, 0.2]", "[0.2, 0.1]", 10),
        ("capacity", "capasity", 13),
        ("shape = 2", "shape = 1", 16),
    ],
)
def test_a_wrong_value_gets_its_line(tmp_path, right, wrong, line):
    text = TWO_CLASSES.replace(right, wrong)
    with pytest.raises(FlowSchedError, match=f"a.toml: line {line}: "):
        load_scenario(saved(tmp_path, "a.toml", text))
    key = text.split("\n")[line - 1].split()[0]
    as_json = json.dumps(tomllib.loads(text), indent=1)
    line = as_json.count("\n", 0, as_json.rindex(f'"{key}"')) + 1
    with pytest.raises(FlowSchedError, match=f"a.json: line {line}: "):
        load_scenario(saved(tmp_path, "a.json", as_json))


@pytest.mark.parametrize("size", [3, 6, 7])
def test_a_row_that_was_rounded_to_six_decimals_is_rescaled(size):
    table = {"completion": [0.1] * size, "transition": [[round(1 / size, 6)] * size] * size}
    (user_class,) = load_scenario({"classes": [table | {"arrival": 0.01}]}).classes
    assert user_class.transition[0] == pytest.approx([1 / size] * size, abs=1e-15)


def test_text_and_long_lists_are_not_nesting(tmp_path):
    noise = "[{." * 2 * MAX_NESTING
    text = f'a = "\\"{noise}"\nb = \'{noise}\'\nc = """\n"{noise}"""\n# {noise}\nd = {[0.5] * 99}'
    table = {"a": f'"{noise}', "b": noise, "c": f'"{noise}', "d": [0.5] * 99}
    assert read_table(saved(tmp_path, "a.toml", text)) == table
    siblings = {"e": [table, table], "a": "a"}
    assert read_table(saved(tmp_path, "a.json", json.dumps(siblings))) == siblings


def test_what_is_too_large_or_no_file_is_refused(tmp_path):
    with (tmp_path / "a.toml").open("wb") as sparse:
        sparse.truncate(MAX_TABLE_BYTES + 1)
    for name, message in (("a.toml", "limit of 64 MiB"), ("b.toml", "not exist"), ("", "folder")):
        with pytest.raises(FlowSchedError, match=message):
            load_scenario(tmp_path / name)


@pytest.mark.parametrize("paths", ['["logs/a.csv"]', '"logs/a.csv"', "['logs\\a.csv']"])
def test_replayed_paths_are_relative_to_the_file(tmp_path, monkeypatch, paths):
    (tmp_path / "study").mkdir()
    saved(tmp_path / "study", "a.toml", TOML + f"replay = {{paths = {paths}, thresholds = []}}")
    monkeypatch.chdir(tmp_path)
    scenario = load_scenario("study/a.toml")
    assert scenario.classes[0].replay.paths == (str(tmp_path / "study" / "logs" / "a.csv"),)
    assert load_scenario(scenario.to_dict()) == scenario
