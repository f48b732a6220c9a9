import os
import subprocess
import sys

import click
import pytest

from gym_flowsched import load_scenario
from gym_flowsched.cli.program import program
from tests.support import ROOT, flowsched, flowsched_json


@pytest.mark.parametrize("name", program.commands)
def test_every_command_has_help_with_an_example(name):
    text = flowsched(name, "--help").stdout
    assert f"flowsched {name}" in text.split("Example")[1]
    assert "--json" in text
    assert max(map(len, text.splitlines())) <= 80


def test_help_lists_every_command_once_with_its_whole_summary(monkeypatch):
    unlisted = click.Command("novel", help="Do what no section knows of" + ", and more" * 9 + ".")
    monkeypatch.setitem(program.commands, "novel", unlisted)
    text = flowsched("--help").stdout
    assert max(map(len, text.splitlines())) <= 80
    assert text.index("Judge policies:") < text.index("Other commands:") < text.index("novel")
    for name, command in program.commands.items():
        summary = command.help.splitlines()[0].partition(". ")[0]
        assert " ".join(text.split()).count(f" {name} {summary}") == 1


@pytest.mark.parametrize(
    ("arguments", "hint"),
    [
        (["train", "--algo", "unknown"], "flowsched train switching"),
        (["train", "scenario6", "--algo", "unknown"], None),
        (["train", "--resume"], None),
        (["benchmark", "--task", "unknown"], "--suite 2"),
        (["benchmark", "--suite", "1", "--task", "unknown"], None),
    ],
)
def test_only_a_default_that_misleads_gets_a_hint(arguments, hint, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = flowsched(*arguments)
    hints = result.stderr.partition("Error: ")[0].splitlines()
    assert (result.stdout, [hint in line for line in hints]) == ("", [True] if hint else [])


def test_a_printed_scenario_is_a_file_that_loads(tmp_path):
    (tmp_path / "mine.toml").write_bytes(flowsched("scenarios", "scenario5:0.1").stdout_bytes)
    assert load_scenario(tmp_path / "mine.toml") == load_scenario("scenario5:0.1")
    loads = {row["name"]: row["load"] for row in flowsched_json("scenarios")["scenarios"]}
    assert loads["scenario6"] == pytest.approx(0.004 / 0.009 + 0.02 / 0.04)


def test_bad_input_exits_with_2_and_names_file_field_and_value(tmp_path):
    path = tmp_path / "bad.toml"
    path.write_text("[[classes]]\ncompletion = [1.5]\narrival = 0.1\n")
    result = flowsched("compare", path, "--json")
    assert (result.exit_code, result.stdout) == (2, "")
    assert "bad.toml: line 2: classes[0].completion[0]: 1.5" in result.stderr


@pytest.mark.parametrize("start", [["-m", "gym_flowsched", "train"], ["train.py"]])
def test_other_ways_to_start_are_the_same_program(start):
    command = [sys.executable, *start, "--help"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    assert done.stdout.startswith("Usage: flowsched train")


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a terminal")
def test_only_a_cold_compile_says_why_it_waits(tmp_path):
    def terminal_output():
        reader, terminal = os.openpty()
        arguments = ["render", "scenario1", "--frames", "1", "--overwrite"]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        command = [sys.executable, "-m", "gym_flowsched", *arguments]
        with subprocess.Popen(command, stderr=terminal, env=environment, cwd=tmp_path):
            os.close(terminal)
            output = b""
            try:
                while chunk := os.read(reader, 65536):
                    output += chunk
            except OSError:  # how Linux says that the other end has closed
                os.close(reader)
        return output

    assert b"Compiling" in terminal_output()
    assert b"Compiling" not in terminal_output()


def test_output_survives_a_legacy_code_page():
    command = [sys.executable, "-m", "gym_flowsched", "scenarios"]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    assert (
        b"scenario6"
        in subprocess.run(command, env=environment, capture_output=True, check=True).stdout
    )


def test_an_output_inside_a_file_is_refused(tmp_path):
    (tmp_path / "file").touch()
    result = flowsched("render", "scenario1", "--out", tmp_path / "file" / "film.gif")
    assert "is a file, not a folder" in result.stderr
