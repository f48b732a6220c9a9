import math
from pathlib import Path

import pytest
from scipy import stats

from gym_flowsched.studies.sweep import Sweep
from gym_flowsched.studies.sweep.results import means


def mean_of(costs, agent, gap=0.5):
    shared = {"scenario": "s", "policy": "p", "reference": "optimum", "reference_cost": 2.0}
    shared |= {"half_width": 0.1, "blocking": 0.0, "agent": agent, "gap": gap}
    rows = [{**shared, "cost": cost, "error": None if cost else "failed"} for cost in costs]
    (mean,) = means(Sweep(Path(), (), tuple(rows), 0))
    return mean


def test_seeds_of_a_rule_narrow_the_simulations_interval():
    mean = mean_of([2.9, 3.0, None, 3.0, 3.1], agent=None)
    assert (mean.seeds, mean.cost, mean.gap, mean.half_width) == pytest.approx((4, 3, 0.5, 0.05))


def test_the_interval_of_trained_agents_is_over_their_seeds():
    costs = [2.0, 3.0, 7.0]
    low, high = stats.t.interval(0.95, 2, scale=stats.sem(costs))
    assert mean_of(costs, agent="folder").half_width == pytest.approx((high - low) / 2)


def test_a_policy_that_broke_a_limit_has_no_mean_gap():
    assert math.isnan(mean_of([1.9], agent=None, gap=None).gap)


def test_a_sweep_prints_its_means_and_notes_and_plots(tmp_path):
    row = {"scenario": "s", "policy": "p", "reference": "optimum", "reference_cost": 2.0}
    row |= {"cost": 3.0, "half_width": 0.0, "blocking": 0.0, "agent": None, "error": None}
    row |= {"gap": 0.5}
    result = Sweep(tmp_path, (), (row | {"notes": "For p, the run is unfinished. More."},), 0)
    assert "50.00%" in str(result)
    assert "For p, the run is unfinished." in result._repr_html_()
    result.plot(str(tmp_path / "gaps.png"))
    assert (tmp_path / "gaps.png").read_bytes().startswith(b"\x89PNG")
