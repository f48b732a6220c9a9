import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gym_flowsched import FlowSchedError, load_scenario
from gym_flowsched.envs import FlowSchedEnv, FlowSchedVectorEnv, Views, counts_of
from tests.support import VIEW_KINDS, random_scenario, rows_of

SURE = {"completion": [1, 1], "transition": [[1, 0], [0, 1]], "capacity": 4}


def sure_batch(*initials, **top):
    """Served users leave at once and channels stay, so the next state shows who was served."""
    return load_scenario({"classes": [SURE | {"initial": each} for each in initials], **top})


def served_after_one_step(scenario, action, kind, copies=1):
    envs = FlowSchedVectorEnv(copies, scenario, "counts", kind)
    before, _ = envs.reset(seed=0)
    return before - envs.step(np.broadcast_to(action, (copies, *np.shape(action))))[0]


@given(st.integers(0, 10**6), st.integers(1, 13))
def test_the_present_users_with_the_highest_scores_are_served(seed, servers):
    rng = np.random.default_rng(seed)
    scenario = sure_batch([1, 1], *rng.integers(0, 3, (2, 2)).tolist(), servers=servers)
    scores = rng.normal(size=12) * 1e100
    groups = scenario.place_groups(scenario.per_group("initial"))
    best = [groups[place] for place in np.argsort(-scores) if groups[place] >= 0][:servers]
    served = served_after_one_step(scenario, scores, "scores")[0]
    assert served.tolist() == np.bincount(best, minlength=6).tolist()


def test_scores_keep_double_precision():
    served = served_after_one_step(sure_batch([1, 1]), [1 + 1e-12, 1], "group_scores", 50)
    assert served.sum(axis=0).tolist() == [50, 0]


@pytest.mark.parametrize("servers", [1, 3])
@pytest.mark.parametrize(("kind", "size"), [("scores", 8), ("group_scores", 4)])
@pytest.mark.parametrize("score", [1.0, -np.inf])
def test_equal_scores_are_broken_uniformly_over_users(score, kind, size, servers):
    scenario = sure_batch([1, 3], [2, 0], servers=servers)
    shares = served_after_one_step(scenario, np.full(size, score), kind, 20_000).mean(axis=0)
    np.testing.assert_allclose(shares / servers, np.array([1, 3, 2, 0]) / 6, atol=0.012)


def test_an_empty_group_serves_a_random_user():
    shares = served_after_one_step(sure_batch([1, 3], [2, 0]), 3, "group", 20_000).mean(axis=0)
    np.testing.assert_allclose(shares, np.array([1, 3, 2, 0]) / 6, atol=0.012)


def test_one_per_class_serves_the_best_of_each_class():
    scenario = sure_batch([1, 3], [2, 0], servers=4, one_per_class=True)
    assert served_after_one_step(scenario, [0, 1, -1, 0], "group_scores")[0].tolist() == [
        0,
        1,
        1,
        0,
    ]


def test_masks_show_occupied_groups_and_are_never_all_false():
    env = FlowSchedEnv(sure_batch([0, 1]), action="group")
    env.reset(seed=0)
    assert env.action_masks().tolist() == [False, True]
    assert env.step(1)[2]
    assert env.action_masks().all()


@pytest.mark.parametrize(
    ("kind", "action", "message"),
    [
        ("scores", [0, 0, 0, 0, 0, np.nan], "NaN"),
        ("scores", [0, 0], r"shape \(2,\); it must have \(6,\)"),
        ("scores", "left", "not an array of numbers"),
        ("group", 4, "from 0 to 3"),
        ("group", 0.5, "from 0 to 3"),
        ("group", np.nan, "from 0 to 3"),
    ],
)
def test_a_bad_action_leaves_the_state_as_it_was(kind, action, message):
    env, twin = (FlowSchedEnv(random_scenario(0, initial=[1, 1]), action=kind) for _ in range(2))
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(FlowSchedError, match=message):
        env.step(action)
    for _ in range(30):
        action = env.action_space.sample()
        assert env.step(action)[1] == twin.step(action)[1]


@pytest.mark.parametrize("threads", [1, 2])
def test_a_nan_in_one_copy_steps_none(threads):
    envs = FlowSchedVectorEnv(4, sure_batch([2, 2]), "counts", "group_scores", threads=threads)
    envs.reset(seed=0)
    with pytest.raises(FlowSchedError, match="NaN"):
        envs.step([[0, 1], [0, 1], [0, 1], [0, np.nan]])
    assert envs.step([[0, 1]] * 4)[0].tolist() == [[2, 1]] * 4


def test_the_users_observation_is_a_function_of_the_counts():
    three = random_scenario(1, conditions=3).to_dict()["classes"][0] | {"name": "three"}
    scenario = random_scenario(2).to_dict()
    scenario = load_scenario(scenario | {"classes": [three, scenario["classes"][0]]})
    users, counts = (FlowSchedVectorEnv(8, scenario, o, "group") for o in ("users", "counts"))
    users.reset(seed=0), counts.reset(seed=0)
    for _ in range(100):
        actions = users.action_space.sample()
        rows, numbers = users.step(actions)[0], counts.step(actions)[0]
        np.testing.assert_array_equal(rows, Views().observe(scenario, numbers))
        np.testing.assert_array_equal(counts_of(scenario, Views(), rows), numbers)


def test_the_rewards_are_the_papers():
    table = {"completion": [0.25, 0.5], "q_bg": 0, "q_gg": 1, "initial": [1, 1], "capacity": 2}
    table |= {"holding_cost": 2, "arrival": [1, 0], "blocking_cost": 10}
    for reward in ("expected", "sampled"):
        envs = FlowSchedVectorEnv(50, {"classes": [table]}, "counts", "group", reward)
        envs.reset(seed=0)
        _, rewards, _, _, info = envs.step([1] * 50)
        holding = 2 + 2 * (0.5 if reward == "expected" else 1 - info["completed"])
        np.testing.assert_array_equal(info["blocked"], 1 - info["completed"])
        np.testing.assert_array_equal(rewards, -holding - 10 * info["blocked"])
        assert 0 < info["completed"].sum() < 50


@pytest.mark.parametrize(
    "changes",
    [
        {"completion": [0, 1]},
        {"completion": [0, 0]},
        {"completion": [0.3, 0.3]},
        {"transition": [[1, 0], [0.5, 0.5]]},
        {"transition": [[0, 1], [1, 0]]},
        {"arrival": 0, "initial": [1, 2]},
        {"arrival": [5, 5], "arrivals": "poisson", "holding_cost": 0},
        {"servers": 100},
    ],
    ids=str,
)
@pytest.mark.parametrize("views", VIEW_KINDS, ids=str)
def test_degenerate_scenarios_stay_finite_and_in_bounds(views, changes):
    if views["action"] == "group":
        changes = changes | {"servers": 1}
    envs = FlowSchedVectorEnv(4, random_scenario(0, **changes), **views)
    envs.reset(seed=0)
    for _ in range(50):
        observations, rewards, *_ = envs.step(envs.action_space.sample())
        assert observations in envs.observation_space
        assert np.isfinite(rewards).all()


def test_features_follow_a_flow():
    table = {"rates_bps": [2.5], "mean_size_bits": 10, "size": "deterministic", "initial": [2]}
    scenario = {"slot_seconds": 1, "classes": [table | {"capacity": 2}]}
    env = FlowSchedEnv(scenario, features=["idle", "age", "remaining", "attained", "throughput"])
    observation, _ = env.reset(seed=0)
    for _ in range(3):
        observation, *_ = env.step(rows_of(env, observation)["attained"])
    rows = rows_of(env, observation)
    order = np.argsort(rows["attained"])
    seen = [rows[name][order] for name in ("age", "attained", "remaining", "idle", "throughput")]
    expected = [[3, 3], [0, 0.75], [1, 0.25], [3, 0], [0, 0.25 * (1 - 0.99**3)]]
    np.testing.assert_allclose(seen, expected, atol=1e-6)
    assert env.step(rows["attained"])[4]["completed"] == 1


def test_history_counts_the_last_transitions_of_the_class():
    table = {"completion": [0, 0], "transition": [[0, 1], [1, 0]], "initial": [1, 0], "capacity": 1}
    env = FlowSchedEnv({"classes": [table]}, features=["history:3"])
    env.reset(seed=0)
    seen = [rows_of(env, env.step([0])[0])["history"][0].tolist() for _ in range(4)]
    assert seen == [[0, 1, 0, 0], [0, 1, 1, 0], [0, 2, 1, 0], [0, 1, 2, 0]]


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"observation": "user"}, "Did you mean 'users'"),
        ({}, {"reward": "sample"}, "Did you mean 'sampled'"),
        ({}, {"features": ["history"]}, "needs a window"),
        ({}, {"features": ["age"], "observation": "counts"}, "columns of observation"),
        ({"servers": 2}, {"action": "group"}, "servers is 2"),
        ({"sensing": "none"}, {"features": ["attained"]}, "would reveal"),
        ({"sensing": "served"}, {"reward": "expected"}, "hidden"),
        ({"size": "deterministic"}, {"reward": "expected"}, "deterministic sizes"),
    ],
)
def test_views_that_cannot_be_had_are_refused(changes, options, message):
    with pytest.raises(FlowSchedError, match=message):
        FlowSchedEnv(random_scenario(0, **changes), **options)
