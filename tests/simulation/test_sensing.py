"""Hidden channels: what is read, what is believed, and that nothing else shows."""

import numpy as np
import pytest

from gym_flowsched import compare, load_scenario
from gym_flowsched.envs import FlowSchedVectorEnv
from tests.support import random_scenario, rows_of

HIDDEN = [
    {"kind": "delayed", "delay": 3},
    {"kind": "noisy", "error": 0.25},
    {"kind": "noisy", "confusion": [[0.7, 0.3, 0], [0.2, 0.6, 0.2], [0, 0.5, 0.5]]},
    "served",
    "none",
]
STICKY = {
    "completion": [0.02, 0.3, 0.7],
    "transition": [[0.9, 0.1, 0], [0.1, 0.8, 0.1], [0.05, 0.1, 0.85]],
    "arrival": [0.1, 0.1, 0.2],
    "capacity": 3,
}


def true_conditions(envs):
    """By [copy, place]; −1 where empty. No observation shows these, so look inside."""
    world = envs.copies.simulator.world
    conditions = np.full(world.flows.shape, -1)
    copy, index = np.nonzero(np.arange(world.flows.shape[1]) < world.stations["users"][:, None])
    flows = world.flows[copy, index]
    conditions[copy, flows["place"]] = envs.scenario.group_condition[flows["group"]]
    return conditions


@pytest.mark.parametrize("sensing", HIDDEN, ids=str)
def test_beliefs_match_frequencies_and_the_order_of_places_adds_nothing(sensing):
    envs = FlowSchedVectorEnv(2000, {"sensing": sensing, "classes": [STICKY]}, features=["belief"])
    envs.reset(seed=0)
    beliefs, truths = [], []
    for slot in range(400):
        observations = envs.step(np.tile([1, 0, 0.5], (2000, 1)))[0]
        if slot % 10 == 9:
            beliefs.append(rows_of(envs, observations)["belief"])
            truths.append(true_conditions(envs))
    beliefs, truths = np.concatenate(beliefs), np.concatenate(truths)
    checked = 0
    for place, condition in np.ndindex(3, 3):
        present = truths[:, place] >= 0
        believed, held = beliefs[present, place, condition], truths[present, place] == condition
        for fifth in range(6):
            chosen = np.floor(believed * 5) == fifth
            if chosen.sum() > 1000:
                assert abs((held - believed)[chosen].mean()) < 2.5 / np.sqrt(chosen.sum())
                checked += 1
    assert checked >= 9


def lone_user(sensing):
    table = STICKY | {"completion": [0, 0, 0], "arrival": 0, "initial": [0, 0, 1], "capacity": 1}
    envs = FlowSchedVectorEnv(50, {"sensing": sensing, "classes": [table]})
    first = envs.reset(seed=0)[0]
    later = [envs.step(np.zeros((50, 1)))[0] for _ in range(200)]
    return rows_of(envs, np.array([first, *later]))["condition"]


def test_readings_are_the_true_path_as_sensing_allows():
    truth = lone_user("present")
    np.testing.assert_array_equal(lone_user({"kind": "delayed", "delay": 7})[7:], truth[:-7])
    np.testing.assert_array_equal(lone_user("served")[1:], truth[:-1])
    assert (lone_user("none") == 2).all()
    assert (lone_user({"kind": "noisy", "error": 0.2}) != truth).mean() == pytest.approx(
        0.2, abs=0.015
    )


@pytest.mark.parametrize("sensing", ["served", "none"])
def test_nothing_returned_depends_on_an_unread_channel(sensing):
    """Two worlds whose channels differ, and in which nobody can complete, look the same."""

    def everything(transition):
        blocker = {"completion": [0], "initial": [1], "capacity": 1}
        table = STICKY | {"transition": transition, "capacity": 30}
        envs = FlowSchedVectorEnv(
            5,
            {"sensing": sensing, "classes": [blocker, table]},
            action="group",
            features=["age", "idle"],
        )
        envs.reset(seed=0)
        steps = [(*envs.step([0] * 5), envs.action_masks()) for _ in range(40)]
        return np.concatenate(
            [
                np.ravel(part)
                for *parts, info, masks in steps
                for part in (*parts, *info.values(), masks)
            ]
        )

    np.testing.assert_array_equal(everything(STICKY["transition"]), everything(np.eye(3).tolist()))


def test_places_are_shuffled_so_that_they_do_not_tell_the_age():
    table = {"completion": [0], "arrival": 1, "capacity": 3}
    envs = FlowSchedVectorEnv(6000, {"classes": [table]}, features=["age"])
    envs.reset(seed=0)
    for _ in range(3):
        observations = envs.step(np.zeros((6000, 3)))[0]
    orders, counts = np.unique(rows_of(envs, observations)["age"], axis=0, return_counts=True)
    assert len(orders) == 6
    assert np.abs(counts - 1000).max() < 120


@pytest.mark.parametrize(
    "sensing", [{"kind": "delayed", "delay": 0}, {"kind": "noisy", "error": 0}]
)
def test_no_delay_and_no_noise_are_the_plain_model(sensing):
    plain = random_scenario(0, conditions=3, servers=2)
    pair = [
        FlowSchedVectorEnv(4, scenario, reward="sampled", features=["belief"])
        for scenario in (plain, plain.replace(sensing=sensing))
    ]
    np.testing.assert_array_equal(*(envs.reset(seed=0)[0] for envs in pair))
    for _ in range(200):
        actions = pair[0].action_space.sample()
        one, other = (envs.step(actions) for envs in pair)
        np.testing.assert_allclose(one[0], other[0], atol=1e-12)
        np.testing.assert_array_equal(one[1], other[1])


def test_a_condition_split_in_two_changes_no_cost():
    fields = random_scenario(0).to_dict()
    plain = compare(fields, ["pi-star", "cmu", "pb", "rb", "pi-ss", "pi-one"])
    table = fields["classes"][0]
    twice, share = [0, 0, 1], np.array([0.3, 0.7, 1])
    table["completion"] = np.take(table["completion"], twice)
    table["arrival"] = np.take(table["arrival"], twice) * share
    table["transition"] = np.array(table["transition"])[np.ix_(twice, twice)] * share
    table["initial"] = [0, 0, 0]
    names = [policy.name for policy in plain.policies]
    split = compare(load_scenario(fields), names)
    assert split.reference.cost == pytest.approx(plain.reference.cost, rel=1e-7)
    assert [split[n].cost for n in names] == pytest.approx([plain[n].cost for n in names], rel=1e-7)
