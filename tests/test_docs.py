"""The README's and the manual's code runs and prints what they show, and their links work."""

import multiprocessing
import re
import runpy
import shlex
import tomllib

import click
import pytest

from gym_flowsched import compare, load_scenario
from gym_flowsched.cli.program import program
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    pattern = rf"(?<!<!-- not run -->\n)^```{language}\n(.*?)^```"
    return re.findall(pattern, page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def pages_with(language, text=""):
    pages = [page for page in PAGES if any(text in block for block in blocks(page, language))]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pytest.fixture(scope="module")
def forks():
    """Each page gets a process of its own, but the slow imports are done only once."""
    if "forkserver" not in multiprocessing.get_all_start_methods():  # Windows
        return multiprocessing.get_context("spawn")
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["stable_baselines3", "torch._dynamo", "gym_flowsched.training"])
    return context


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_the_readmes_agent_ends_within_four_per_cent_of_the_optimum(seed):
    (code,), printed = [each for each in blocks(PAGES[0], "python") if ".learn(" in each], []
    exec(code.replace("seed=0", f"seed={seed}"), {"print": printed.append})
    print(printed[0])
    assert printed[0]["my agent"].gap < 0.04


def test_the_readmes_demo_table_has_the_rules_true_figures():
    section = PAGES[0].read_text("utf-8").partition("## The demo")[2]
    shown = section.split("```text\n")[1].partition("```")[0].splitlines()
    heading, table, *_ = str(compare("switching")).split("\n\n")
    untrained = [line for line in shown if not line.startswith("agent ")]
    assert untrained == [heading, "", *table.splitlines()]


@pages_with("python")
def test_a_pages_python_runs_and_prints_what_is_shown(page, tmp_path, forks):
    start = [
        f"import os, sys; os.chdir({str(tmp_path)!r})",
        "sys.stdout = open('printed.txt', 'w', buffering=1, encoding='utf-8')",
    ]
    code = "\n".join([*start, *blocks(page, "python")])
    # Training is cut short, and so is the audit of all its copies for a whole episode.
    code = re.sub(r"learn\(\d_000_000\)", "learn(1)", code)
    code = code.replace('(256, "switching")', '(128, "switching", max_episode_steps=100)')
    (tmp_path / "page.py").write_text(code, "utf-8")
    process = forks.Process(
        target=runpy.run_path, args=(str(tmp_path / "page.py"), None, "__main__")
    )
    process.start()
    process.join()
    assert process.exitcode == 0
    printed = (tmp_path / "printed.txt").read_text("utf-8")
    for shown in re.findall(r"(?s)<!-- printed -->\n```text\n(.*?)```", page.read_text("utf-8")):
        assert shown in printed


@pages_with("toml", "[[classes]]")
def test_a_pages_scenario_files_load(page):
    for block in blocks(page, "toml"):
        if "completion =" in block or "fading =" in block:
            assert load_scenario(tomllib.loads(block)).places > 0


@pages_with("sh", "flowsched ")
def test_a_pages_commands_have_the_options_shown(page):
    script = "".join(blocks(page, "sh")).replace("\\\n", " ")
    for line in re.findall(r"^(?:\$ )?flowsched (.*)", script, re.MULTILINE):
        name, *words = shlex.split(line, comments=True)
        command = program.commands[name]
        known = {
            option for each in command.get_params(click.Context(command)) for option in each.opts
        }
        assert {word.split("=")[0] for word in words if re.match("--?[a-z]", word)} <= known, line


def test_links_lead_to_files_and_headings():
    for page in PAGES:
        text = page.read_text("utf-8")
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", text):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name} links to {path}"
            if anchor:
                headings = re.findall("^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
                slugs = [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
                assert anchor in slugs, f"{page.name} links to {path}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_sites_navigation_lists_every_page():
    listed = re.findall(r": (\S+\.md)$", (ROOT / "mkdocs.yml").read_text("utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(page.name for page in PAGES[1:])
