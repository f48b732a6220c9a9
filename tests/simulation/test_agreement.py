"""The simulator against closed forms and against the exact solver, which shares no code with it."""

import math

import numpy as np
import pytest

from gym_flowsched import compare, load_scenario, simulate
from gym_flowsched.envs import FlowSchedVectorEnv, FunctionPolicy, Views
from gym_flowsched.simulation import group_runner, mean_interval
from tests.support import VIEW_KINDS, random_scenario

# Twice a 95% half-width is about four standard errors.
MARGIN = 2


def arbitrary_policy(scenario, views, seed):
    """A memoryless policy that depends on the whole observation, and whose scores often tie."""
    size = views.action_space(scenario).shape or (scenario.groups,)
    weights = np.random.default_rng(seed).normal(size=(views.observation_size(scenario), *size))

    def act(observations):
        scores = np.rint(np.sin(observations @ weights) * 2)
        return scores.argmax(axis=1) if views.action == "group" else scores

    return FunctionPolicy(act, views, batched=True)


@pytest.mark.parametrize("arrivals", ["exclusive", "bernoulli", "poisson"])
@pytest.mark.parametrize("kinds", VIEW_KINDS, ids=str)
def test_rewards_from_step_average_to_the_exact_cost(kinds, arrivals):
    seed = VIEW_KINDS.index(kinds) * 10 + len(arrivals)
    servers = 1 if kinds["action"] == "group" else 2 + seed % 2
    scenario = random_scenario(seed, conditions=2 + seed % 2, arrivals=arrivals, servers=servers)
    policy = arbitrary_policy(scenario, Views(**kinds), seed)
    exact = compare(scenario, [policy], method="exact").policies[0].cost
    for reward in ("expected", "sampled"):
        envs = FlowSchedVectorEnv(256, scenario, reward=reward, **kinds)
        observations, _ = envs.reset(seed=seed)
        rewards = []
        for _ in range(1000):
            observations, slot_rewards, *_ = envs.step(policy.predict(observations)[0])
            rewards.append(slot_rewards)
        cost, half_width = mean_interval(-np.mean(rewards[200:], axis=0))
        assert abs(cost - exact) < MARGIN * half_width < 0.04 * exact


@pytest.mark.parametrize(
    ("changes", "discount"),
    [
        ({}, 1),
        ({"servers": 2, "arrivals": "poisson", "arrival": [0.3, 0.4]}, 1),
        ({"shared_channels": True}, 1),
        ({"shared_channels": True, "one_per_class": True, "servers": 2}, 1),
        ({"one_per_class": True, "servers": 2}, 1),
        ({"initial": [1, 2]}, 0.9),
        ({"initial": [1, 2], "servers": 2}, 0),
        ({"initial": [1, 2], "arrival": 0, "servers": 2}, 1),
        ({"initial": [1, 2], "arrival": 0}, 0.8),
    ],
    ids=str,
)
def test_every_figure_agrees_with_the_exact_one(changes, discount):
    scenario = random_scenario(5, classes=3, capacity=3, **changes)
    policies = ["pi-star", "random", "sb:random-class"]
    exact = compare(scenario, policies, method="exact", discount=discount)
    for name in policies:
        simulated = compare(
            scenario,
            [name],
            method="simulate",
            discount=discount,
            slots=500_000,
            control_variates=False,
        )
        estimate = simulated[name].estimate
        figures = (exact[name].performance, estimate.performance, estimate.half_widths)
        for truth, mean, width in zip(*((f.total, *f.by_class) for f in figures), strict=True):
            for field in ("cost", "delay", "blocking", "throughput"):
                value = getattr(truth, field)
                tolerance = MARGIN * getattr(width, field) + 1e-6
                assert getattr(mean, field) == pytest.approx(value, abs=tolerance), (name, field)


def test_intervals_cover_the_exact_cost_95_times_in_100():
    scenario = random_scenario(1)
    policy = FunctionPolicy(lambda _: np.zeros(4), Views("counts", "group_scores"))
    policy.runner = group_runner(np.zeros(4))
    exact = compare(scenario, ["random"])["random"].cost
    runs = [
        simulate(scenario, policy, slots=6_400, seed=seed, control_variates=False)
        for seed in range(400)
    ]
    assert 0.92 <= np.mean([abs(run.cost - exact) <= run.half_width for run in runs]) <= 0.98
    assert sum(bool(run.warnings) for run in runs) <= 5


def serve_anyone(scenario, **options):
    return compare(scenario, ["random"], method="simulate", control_variates=False, **options)[
        "random"
    ].estimate


def test_a_lone_users_delay_is_geometric():
    for completion in (0.1, 0.002):
        table = {"completion": [completion], "arrival": 0.5, "capacity": 1}
        estimate = serve_anyone({"classes": [table]}, slots=5_000_000)
        for percent, slots in estimate.delay_percentiles.items():
            expected = math.ceil(math.log(1 - percent / 100) / math.log(1 - completion))
            tolerance = MARGIN * estimate.delay_percentile_half_widths[percent] + 0.006 * expected
            assert slots == pytest.approx(expected, abs=tolerance)


def test_fairness_is_jains_index_of_the_flows_speeds():
    tables = [{"rates_bps": [rate], "mean_size_bits": 12, "initial": [1]} for rate in (2, 6)]
    scenario = load_scenario({"slot_seconds": 1, "servers": 2, "classes": tables})
    estimate = serve_anyone(scenario.replace(size="deterministic"), slots=100)
    assert estimate.fairness == pytest.approx((2 + 6) ** 2 / (2 * (2**2 + 6**2)))
    assert estimate.cost == 5 + 1


@pytest.mark.parametrize(
    "size",
    [
        "deterministic",
        {"kind": "pareto", "shape": 2.5},
        {"kind": "lognormal", "sigma": 0.8},
        {"kind": "empirical", "values": [1, 1, 7]},
    ],
    ids=str,
)
def test_sizes_follow_their_distribution(size):
    table = {"rates_bps": [1], "mean_size_bits": 10, "size": size, "initial": [1], "capacity": 1}
    scenario = load_scenario({"slot_seconds": 1, "classes": [table]})
    distribution = scenario.classes[0].size
    sizes = FlowSchedVectorEnv(20_000, scenario, features=["remaining"]).reset(seed=0)[0][:, -1]
    points = np.array([0.2, 0.7, 1.5, 3])
    np.testing.assert_allclose(
        (sizes[:, None] > points).mean(axis=0), distribution.survival(points), atol=0.012
    )
    estimate = serve_anyone(scenario, slots=200_000)
    tolerance = MARGIN * estimate.half_width + 1e-9
    assert estimate.cost + 1 == pytest.approx(distribution.mean_slots(0.1), abs=tolerance)


def test_a_compiled_run_equals_stepping_the_same_scores():
    scenario = random_scenario(2, servers=2, arrivals="poisson")
    scores = np.array([0.0, 1.0, 1.0, 0.5])
    policy = FunctionPolicy(lambda _: scores, Views("counts", "group_scores"))
    stepped = simulate(scenario, policy, slots=6_400)
    policy.runner = group_runner(scores)
    for threads in (1, 3):
        compiled = simulate(scenario, policy, slots=6_400, threads=threads)
        np.testing.assert_array_equal(compiled.costs, stepped.costs)


def test_one_seed_gives_every_policy_the_same_flows():
    scenario = random_scenario(4, capacity=200)

    def flows_seen(scores):
        """Each flow's condition in each slot, with its size standing for its identity."""
        envs = FlowSchedVectorEnv(
            1, scenario, action="group_scores", features=["attained", "remaining"]
        )
        envs.reset(seed=0)
        rows = [envs.step([scores])[0].reshape(-1, 6).astype(float) for _ in range(150)]
        sizes = [
            (slot, round(row[4] + row[5], 4), row[1])
            for slot, each in enumerate(rows)
            for row in each
            if row[0]
        ]
        return {(slot, size): condition for slot, size, condition in sizes}

    one, other = flows_seen([0, 1, 2, 3]), flows_seen([3, 2, 1, 0])
    assert one.keys() != other.keys()
    assert {size for _, size in one} == {size for _, size in other}
    assert all(one[key] == other[key] for key in one.keys() & other.keys())


def test_a_run_that_has_not_settled_says_so():
    policy = FunctionPolicy(lambda _: np.zeros(4), Views("counts", "group_scores"))
    assert "settled" in simulate("scenario5", policy, slots=6_400, warmup=0).warnings[0]


def test_a_batch_that_never_empties_gets_no_number():
    estimate = serve_anyone({"classes": [{"completion": [0], "initial": [1]}]}, slots=10)
    assert math.isnan(estimate.cost)
    assert "not always empty" in estimate.warnings[0]
