import numpy as np
import pytest

from gym_flowsched import FlowSchedError, load_scenario
from gym_flowsched.studies.sweep.grid import checked_axes, grid_points, parse_axes


def varied(source, *assignments):
    (point,) = grid_points([source], parse_axes(assignments))
    return point.scenario


def test_values_are_toml_or_bare_words():
    texts = ["a=1, 2.5", "b=poisson,.5,3", "c=[0.1,0.2],[0.3,0.4]", "d={kind='noisy'},true"]
    assert parse_axes(texts) == {
        "a": [1, 2.5],
        "b": ["poisson", 0.5, 3],
        "c": [[0.1, 0.2], [0.3, 0.4]],
        "d": [{"kind": "noisy"}, True],
    }


def test_the_grid_is_every_combination_in_order():
    axes = checked_axes({"servers": np.arange(1, 3), "capacity": (4, 5)})
    points = grid_points(["scenario1", "scenario2"], axes)
    assert [(p.name, p.scenario.servers, p.scenario.places) for p in points] == [
        (name, servers, places)
        for name in ("scenario1", "scenario2")
        for servers in (1, 2)
        for places in (8, 10)
    ]


@pytest.mark.parametrize(
    "field", ["classes.1.completion.0", "classes[1].completion[0]", "classes.class2.completion.0"]
)
def test_one_entry_of_one_class_is_set(field):
    first, second = varied("scenario1", f"{field}=0.15").classes
    assert (first.completion, second.completion) == ((0.001, 0.01), (0.15, 0.2))


def test_tables_are_entered_even_if_left_out():
    scenario = varied("scenario1", "sensing=delayed", "sensing.delay=3", "size.kind=deterministic")
    assert (scenario.sensing.kind, scenario.sensing.delay) == ("delayed", 3)
    assert [each.size.kind for each in scenario.classes] == ["deterministic"] * 2


def test_q_bg_changes_one_row_of_the_transitions():
    first, second = varied("scenario6", "classes.0.q_bg=0.5").classes
    np.testing.assert_allclose(first.transition, [[0.5, 0.5], [0.16, 0.84]])
    assert second == load_scenario("scenario6").classes[1]


def test_the_parameter_is_that_of_table_1():
    assert varied("scenario5", "parameter=0.1") == load_scenario("scenario5:0.1")


def test_load_scales_all_arrivals_after_the_other_fields_are_set():
    scenario = varied("scenario1", "load=0.75", "servers=2")
    assert scenario.load == pytest.approx(0.75)
    np.testing.assert_allclose(scenario.per_group("arrival"), [0.006, 0.006, 0.03, 0.03])


@pytest.mark.parametrize(
    ("assignments", "message"),
    [
        (["servers"], "FIELD=VALUE"),
        (["servers=1", "servers=2"], "varied twice"),
        (["servers=1,1"], "have 1 twice"),
        (["completion=[0.1,"], "not TOML"),
        (["server=2"], "Did you mean 'servers'"),
        (["classes.2.capacity=2"], "unknown class '2'"),
        (["classes.0.capasity=2"], "Did you mean 'capacity'"),
        (["completion.2=0.5"], "count from 0 to 1"),
        (["servers.0=1"], "has no part"),
        (["servers=1,0"], "many-conditions,servers=0: servers"),
        (["load=-1"], "above 0"),
        (["parameter=1"], "only scenario1 to scenario6"),
        (["q_bg=0.5"], "two conditions"),
    ],
)
def test_a_bad_grid_names_its_fault(assignments, message):
    source = "scenario1" if assignments[0].startswith("completion") else "many-conditions"
    with pytest.raises(FlowSchedError, match=message):
        grid_points([source], checked_axes(parse_axes(assignments)))
