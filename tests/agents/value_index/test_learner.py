import numpy as np
import pytest

from gym_flowsched import FlowSchedError, compare, exact, load_scenario, simulate, train
from gym_flowsched.agents.registry import settings_for
from gym_flowsched.agents.value_index import kernels, sampling
from gym_flowsched.agents.value_index.learner import ValueIndexLearner
from gym_flowsched.envs import FlowSchedVectorEnv, FunctionPolicy
from gym_flowsched.scenario import PAPER_SCENARIOS
from gym_flowsched.simulation import Simulator, Tracking, mean_interval
from gym_flowsched.values.bases.smooth import linear_values
from tests.agents.stiff import LONG_FADES, STIFF
from tests.support import random_scenario

QUICK = {"copies": 32, "width": 16, "horizon": 16}
ROUND = 32 * 64


def new_learner(scenario, rounds, seed=0, **changes):
    settings = settings_for("value-index", scenario, QUICK | {"steps": rounds * ROUND} | changes)
    return ValueIndexLearner(scenario, settings, seed)


def advanced(learner, rounds):
    for _ in range(rounds):
        learner.advance()
    return learner.policy(learner.scenario, learner.settings, learner.weights())


def started(scenario, copies):
    simulator = Simulator(scenario, copies, Tracking())
    simulator.seed(0)
    simulator.restart()
    return simulator


def learned(scenario, rounds):
    return advanced(new_learner(scenario, rounds), rounds)


@pytest.mark.parametrize(
    "scenario",
    [
        random_scenario(1),
        random_scenario(2, conditions=3, servers=2, arrivals="poisson"),
        random_scenario(3, classes=3, servers=2, one_per_class=True, shared_channels=True),
        random_scenario(4, arrival=0, initial=[2, 1]),
    ],
    ids=["one server", "two servers", "shared channels", "batch"],
)
def test_it_comes_near_the_optimum(scenario):
    result = compare(scenario, {"agent": learned(scenario, 60), "random": "random"})
    assert result["agent"].gap < min(0.005, result["random"].gap / 10)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"transition": [[0.98, 0.02], [0.05, 0.95]]},
        {"servers": 2, "arrivals": "poisson", "arrival": 0.8},
        {"servers": 2, "arrivals": "bernoulli", "shared_channels": True, "one_per_class": True},
    ],
)
def test_the_control_variate_keeps_the_mean_cost_and_cuts_the_noise(changes):
    scenario = random_scenario(5, **changes)
    policy, copies, slots = learned(scenario, 10), 64, 4000
    costs = sampling.sample(policy.network, started(scenario, copies), 2, slots).costs
    mean, half_width = mean_interval(costs[:, 1] / slots)
    assert mean == pytest.approx(compare(scenario, [policy]).policies[0].cost, abs=2 * half_width)
    assert (
        half_width
        < simulate(scenario, policy, slots=copies * slots, control_variates=False).half_width
    )


@pytest.mark.parametrize("scenario", [STIFF, LONG_FADES], ids=["stiff", "long fades"])
def test_scales_far_apart_do_not_disturb_it(scenario):
    learner = new_learner(scenario, 80 * 16, horizon=128, copies=64)
    assert compare(scenario, [advanced(learner, 80)]).policies[0].gap < 0.01


@pytest.mark.parametrize("changes", [{}, {"arrival": 0, "initial": [2, 1]}], ids=["open", "batch"])
def test_the_rewards_of_an_environment_line_up_with_the_samples(changes):
    """With v and the blocking costs at 0 the control variate is 0, so costs are minus rewards."""
    scenario = random_scenario(5, blocking_cost=0, **changes)
    policy, simulator = advanced(new_learner(scenario, 1), 0), started(scenario, 8)
    env = FlowSchedVectorEnv(8, scenario, "counts", "group_scores")
    counts = np.tile(simulator.initial, (8, 1))
    rewards = sampling.advantages(env, policy, 0, counts, (20, 3))
    np.testing.assert_allclose(sampling.sample(policy.network, simulator, 20, 3).costs, -rewards)


def test_the_advantage_reward_first_gives_the_cost_of_pi_star():
    scenario = load_scenario("switching").replace(capacity=5, blocking_cost=300)
    learner = new_learner(scenario, 10**6, reward="advantage")
    costs = [learner.advance()["train/mean_cost"] for _ in range(30)]
    result = compare(scenario, {"agent": advanced(learner, 0), "pi-star": "pi-star"})
    assert result["agent"].cost < 0.98 * result["pi-star"].cost
    assert np.mean(costs[15:]) == pytest.approx(result["pi-star"].cost, rel=0.015)


def test_the_compiled_index_is_that_of_the_fitted_network():
    scenario = random_scenario(6, classes=3, conditions=3, capacity=4)
    learner = new_learner(scenario, 3, trend=True)
    policy = advanced(learner, 3)
    counts = np.array([1, 1, 2, 1, 1, 1, 1, 2, 1])
    states = np.vstack([counts, counts - np.eye(9, dtype=int)])
    features = kernels.network_inputs(policy.network, states)
    trend = linear_values(policy.network.basis, learner.weights()["trend"], states)
    here, *without = learner._fit.values(features) + trend
    saved = scenario.per_group("holding_cost") + here - np.array(without)
    expected = scenario.per_group("completion") * saved
    np.testing.assert_allclose(policy.predict(counts)[0], expected, rtol=1e-3)


def test_the_runner_takes_the_same_path_as_predict():
    scenario = random_scenario(7, servers=2)
    policy = learned(scenario, 3)
    stepped = FunctionPolicy(lambda seen: policy.predict(seen)[0], policy.views, batched=True)
    costs = [simulate(scenario, each, slots=6400).costs for each in (policy, stepped)]
    np.testing.assert_array_equal(*costs)


def test_the_runner_refuses_another_system():
    policy, other = learned(random_scenario(7), 1), started(random_scenario(7, classes=3), 1)
    with pytest.raises(FlowSchedError, match="other classes"):
        other.run(policy.runner, 10)


def test_the_seed_alone_decides_the_agent_even_across_a_resume():
    scenario = random_scenario(8)
    whole, stopped, resumed, other = (new_learner(scenario, 4, seed) for seed in (0, 0, 0, 1))
    advanced(stopped, 2)
    resumed.steps_done = stopped.steps_done
    resumed.restore(stopped.state())
    for learner, rounds in ((whole, 4), (resumed, 2), (other, 4)):
        advanced(learner, rounds)
    np.testing.assert_equal(resumed.weights(), whole.weights())
    assert not np.array_equal(other.weights()["last"], whole.weights()["last"])


@pytest.mark.parametrize(
    "changes",
    [
        {"completion": [0, 1]},
        {"completion": [0, 0]},
        {"transition": [[0, 1], [1, 0]]},
        {"transition": [[1, 0], [0, 1]]},
        {"holding_cost": 0, "blocking_cost": 0},
        {"servers": 9},
    ],
)
def test_degenerate_scenarios_give_finite_indices(changes):
    assert np.isfinite(learned(random_scenario(9, **changes), 3).predict(np.ones(4))[0]).all()


@pytest.mark.parametrize("name", ["served-only", "heavy-tails"])
def test_it_refuses_a_state_that_counts_do_not_hold(name, tmp_path):
    with pytest.raises(FlowSchedError, match='use algo="ppo"'):
        train(name, algo="value-index", out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("name", ["five-classes", "eight-servers"])
def test_it_runs_on_the_scenarios_that_are_too_large_to_solve(name):
    scenario = load_scenario(name)
    assert 0.85 <= scenario.load <= 0.95
    assert exact.refusal(scenario)
    assert np.isfinite(learned(scenario, 2).predict(np.ones(scenario.groups))[0]).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", PAPER_SCENARIOS)
def test_the_defaults_beat_pi_star(name, tmp_path):
    result = train(name, algo="value-index", seed=5, out=tmp_path).comparison
    assert result["agent"].gap < min(0.005, result["pi-star"].gap)
