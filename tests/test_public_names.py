"""What an editor, `dir` and `help` show of the package."""

import dataclasses
import importlib
import inspect
import re
import subprocess
import sys

import pytest

import gym_flowsched

PACKAGES = "", ".agents", ".baselines", ".envs", ".exact", ".scenario", ".traces"
PUBLIC = {
    name: getattr(module, name)
    for module in (importlib.import_module(f"gym_flowsched{each}") for each in PACKAGES)
    for name in module.__all__
}


def test_the_top_level_names_are_listed_and_the_checkouts_scripts_are_not_modules():
    assert set(gym_flowsched.__all__) <= set(dir(gym_flowsched))
    for name in ("train", "tests", "examples"):
        with pytest.raises(ModuleNotFoundError):
            importlib.import_module(f"gym_flowsched.{name}")


def test_each_public_function_explains_its_arguments():
    unexplained = {}
    for name, thing in PUBLIC.items():
        is_record = dataclasses.is_dataclass(thing) or hasattr(thing, "model_fields")
        if inspect.isfunction(thing) or (
            inspect.isclass(thing) and "__init__" in vars(thing) and not is_record
        ):
            text = f"{thing.__doc__} {inspect.isclass(thing) and thing.__init__.__doc__}"
            arguments = inspect.signature(thing).parameters.keys() - {"args", "kwargs"}
            if missing := [each for each in arguments if not re.search(rf"\b{each}[:`,]", text)]:
                unexplained[name] = missing
    assert unexplained == {}


@pytest.mark.slow
def test_mypy_checks_a_users_calls(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from gym_flowsched import compare\n"
        "from gym_flowsched.baselines import make_baseline\n"
        'reveal_type(compare("scenario1"))\n'
        'compare("scenario1", nonsense=4)\n'
        'make_baseline("cmu")\n'
    )
    command = [sys.executable, "-m", "mypy", "mine.py"]
    output = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert "Comparison" in output
    assert 'Unexpected keyword argument "nonsense"' in output
    assert "Found 2 errors in 1 file" in output
