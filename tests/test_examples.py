"""The examples that need no further library. The others run by `make example-NAME`."""

import pytest

from examples import index_rule, pytorch_loop, sb3_agent
from tests.support import ROOT, flowsched_json


def test_the_index_rule_runs_by_itself_and_by_its_name(monkeypatch):
    own = index_rule.main()["GoodChannelsFirst"]
    monkeypatch.chdir(ROOT)
    printed = flowsched_json("compare", "scenario6", "-p", "examples.index_rule:GoodChannelsFirst")
    assert printed["method"] == "exact"
    assert printed["policies"][0]["cost"] == pytest.approx(own.cost)


@pytest.mark.parametrize("example", [pytorch_loop, sb3_agent])
def test_a_short_run_ends_with_an_exact_comparison(example):
    assert example.main(steps=16_384).method == "exact"


@pytest.mark.slow
@pytest.mark.parametrize("example", [pytorch_loop, sb3_agent])
def test_the_agent_learns_to_beat_random(example):
    comparison = example.main()
    assert comparison.policies[0].gap < comparison["random"].gap / 2
