import json
import math
import pickle
import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gym_flowsched import FlowSchedError, Scenario, UserClass, load_scenario
from gym_flowsched.scenario import Size, builtin_names, scenario_toml
from gym_flowsched.scenario.chains import long_run_matrix
from tests.support import REFERENCE_CASES, random_scenario

CLASS = {"completion": [0.1, 0.2], "transition": [[0.8, 0.2], [0.4, 0.6]], "arrival": [0.01, 0.02]}
PHYSICAL = {"completion": None, "rates_bps": [1e3, 4e6], "mean_size_bits": 1e6}


def one_class(top=None, **changes):
    table = {key: value for key, value in (CLASS | changes).items() if value is not None}
    return load_scenario({"classes": [table], **(top or {})})


@pytest.mark.parametrize(
    "case",
    [c for c in REFERENCE_CASES if c["case"].startswith("scenario")],
    ids=lambda c: c["case"],
)
def test_table_1_matches_the_reference(case):
    ours, theirs = load_scenario(case["case"]), load_scenario(case["scenario"])
    for field in ("completion", "transition", "arrival", "capacity", "holding_cost"):
        np.testing.assert_allclose(ours.per_class(field), theirs.per_class(field), rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "load"), [("scenario1", 0.5), ("scenario2", 6.2), ("scenario4:0.1", 4.1)]
)
def test_load_is_the_papers(name, load):
    assert load_scenario(name).load == pytest.approx(load)
    assert load_scenario(name).overloaded == (load > 1)
    assert load_scenario(name).replace(servers=2).load == pytest.approx(load / 2)


def test_load_ignores_a_condition_that_is_never_reached():
    assert one_class(transition=[[1, 0], [0, 1]]).load == pytest.approx(0.01 / 0.1 + 0.02 / 0.2)
    assert one_class(completion=[0, 0]).load == math.inf


def test_one_arrival_rate_is_split_by_the_steady_state():
    assert one_class(arrival=0.3).classes[0].arrival == pytest.approx((0.2, 0.1))


def test_q_bg_and_q_gg_make_the_transition():
    assert one_class(transition=None, q_bg=0.2, q_gg=0.6) == one_class()


def test_lemma_1_keeps_its_accuracy_for_huge_jobs():
    small = one_class({"slot_seconds": 1}, **PHYSICAL | {"rates_bps": [1, 3], "mean_size_bits": 4})
    assert small.classes[0].completion == pytest.approx((0.25, 1 - 0.75**3))
    huge = one_class({"slot_seconds": 1e-3}, **PHYSICAL | {"mean_size_bits": 1e18})
    assert huge.classes[0].completion == pytest.approx((1e-18, 4e-15), rel=1e-9, abs=0)


@pytest.mark.parametrize(
    "scenario",
    [
        *builtin_names(),
        one_class({"slot_seconds": 1e-3, "name": 'a "b"\nü'}, **PHYSICAL),
        random_scenario(1, size={"kind": "empirical", "values": [1, 2]}, sensing="served"),
    ],
    ids=lambda each: each if isinstance(each, str) else "custom",
)
def test_every_form_gives_the_scenario_back(scenario):
    scenario = load_scenario(scenario)
    assert load_scenario(json.loads(json.dumps(scenario.to_dict()))) == scenario
    assert load_scenario(tomllib.loads(scenario_toml(scenario))) == scenario
    assert hash(pickle.loads(pickle.dumps(scenario))) == hash(scenario)


def test_constructors_and_numpy_values_work():
    arrays = {key: np.array(value) for key, value in CLASS.items()}
    assert Scenario(classes=[UserClass(**arrays, capacity=np.int64(10))]) == one_class()
    assert one_class(arrival=np.float32(0.5)).classes[0].arrival_rate == pytest.approx(0.5)


def test_a_scenario_is_immutable():
    scenario = one_class()
    with pytest.raises(ValueError, match="frozen"):
        scenario.classes[0].capacity = 3
    assert scenario.replace(capacity=3).places == 3
    assert scenario.places == 10


@pytest.mark.parametrize(
    ("top", "changes", "message"),
    [
        ({"server": 2}, {}, "'server'. Did you mean 'servers'"),
        ({}, {"capasity": 2}, r"classes\[0\]: .*Did you mean 'capacity'"),
        ({}, {"completion": [0.1, 1.5]}, r"classes\[0\].completion\[1\]: 1.5 .* from 0 to 1"),
        ({}, {"completion": [math.nan, 0.5]}, r"completion\[0\]: nan"),
        ({}, {"transition": [[0.8, 0.3], [0.4, 0.6]]}, r"transition: row \[0\].* sums to 1.1"),
        ({}, {"transition": [[1], [0.4, 0.6]]}, "transition: .*one row and one column"),
        ({}, {"completion": [0.2, 0.1]}, "completion .* decreases; list the conditions worst"),
        ({}, {"arrival": [0.1]}, "arrival has length 1 but completion has length 2"),
        ({}, {"arrival": [0.6, 0.6]}, "arrival sums to 1.2 .*poisson"),
        ({"arrivals": "bernoulli"}, {"arrival": [0.6, 0.6]}, r"classes\[0\].arrival sums"),
        ({"arrivals": "poison"}, {}, "arrivals: 'poison'.*'poisson'"),
        ({}, {"capacity": 10**12}, "capacity: .*limit of 1,000,000"),
        ({}, {"capacity": 2.5}, "capacity: 2.5"),
        ({}, {"capacity": True}, "capacity: True is not a number"),
        ({}, {"initial": [6, 6]}, "initial .* exceeds capacity 10"),
        ({}, {"arrival": None}, "nobody is ever present"),
        ({}, {"arrival": 0.1, "transition": [[1, 0], [0, 1]]}, "no single steady state"),
        ({}, {"q_bg": 0.1}, "transition and q_bg"),
        ({}, PHYSICAL, "add slot_seconds"),
        ({}, {"size": "pareto"}, "size: kind 'pareto' needs shape"),
        ({}, {"size": {"kind": "pareto", "shape": 1}}, "size.shape: 1.0 .*finite mean"),
        ({"sensing": {"kind": "none", "delay": 1}}, {}, "delay does not apply"),
        ({"version": 2}, {}, "version is 2.*upgrade"),
        ({"shared_channels": True}, {"initial": [1, 1]}, "share a channel"),
    ],
)
def test_bad_fields_are_named_with_the_fix(top, changes, message):
    with pytest.raises(FlowSchedError, match=message):
        one_class(top, **changes)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("scenaro3", "Did you mean 'scenario3'"),
        ("scenario5:x", "α is 'x'"),
        ("scenario1:2", "scenario1:2: q1BG is 2.*from 0.1 to 0.9"),
        (7, "not a scenario"),
    ],
)
def test_bad_names_are_refused(source, message):
    with pytest.raises(FlowSchedError, match=message):
        load_scenario(source)


def test_places_hold_the_best_condition_first():
    scenario = random_scenario(0)
    assert scenario.place_groups(np.array([1, 1, 0, 3])).tolist() == [1, 0, -1, 3, 3, 3]


@given(st.integers(0, 10**6), st.integers(1, 6))
def test_long_run_matrix_is_the_limit_of_the_lazy_chain(seed, size):
    rng = np.random.default_rng(seed)
    weights = rng.integers(1, 4, (size, size)) * (rng.random((size, size)) < 0.3)
    weights += np.diag(weights.sum(axis=1) == 0)
    transition = weights / weights.sum(axis=1, keepdims=True)
    limit = np.linalg.matrix_power((transition + np.eye(size)) / 2, 2**20)
    np.testing.assert_allclose(long_run_matrix(transition), limit, atol=1e-9)


@pytest.mark.parametrize(
    "size",
    [
        Size(),
        Size(kind="deterministic"),
        Size(kind="pareto", shape=3),
        Size(kind="lognormal", sigma=1),
        Size(kind="empirical", values=(1, 2, 10)),
    ],
    ids=lambda size: size.kind,
)
def test_mean_slots_adds_up_the_survival(size):
    work = 0.1
    direct = size.survival(np.arange(200_000) * work).sum()
    assert size.mean_slots(work) == pytest.approx(direct, rel=1e-3)


def test_a_class_that_may_use_one_server_is_overloaded_by_itself():
    scenario = one_class({"servers": 4}, arrival=[0.3, 0.3])
    assert scenario.load == pytest.approx(0.75)
    assert scenario.replace(one_per_class=True).load == pytest.approx(3)


def test_replace_switches_between_the_forms_of_a_field():
    assert one_class().replace(q_bg=0.5) == one_class(transition=[[0.5, 0.5], [0.4, 0.6]])
    physical = one_class({"slot_seconds": 1e-3}, **PHYSICAL)
    assert physical.replace(completion=[0.1, 0.2], slot_seconds=None) == one_class()
    assert (
        one_class().replace(slot_seconds=1e-3, rates_bps=[1e3, 4e6], mean_size_bits=1e6) == physical
    )
