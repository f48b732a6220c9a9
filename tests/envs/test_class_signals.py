import gymnasium
import numpy as np
import pytest

from gym_flowsched import FlowSchedError, compare, solve
from gym_flowsched.envs import FlowSchedEnv
from gym_flowsched.envs.lagrangian import LagrangianReward, Multipliers, VectorLagrangianReward
from gym_flowsched.envs.sb3 import FlowSchedVecEnv
from tests.exact.cases import with_classes
from tests.support import QUICK, cmu

SHORT_QUEUE = with_classes(QUICK, {"capacity": 2})
ONE_LIMIT = with_classes(QUICK, {"max_delay": 9})
THREE_LIMITS = with_classes(
    SHORT_QUEUE, {"max_delay": 9, "max_blocking": 0.1}, {"deadline": 3, "max_late": 0.2}
)


def vector(scenario, copies=64, **options):
    return gymnasium.make_vec("FlowSched-v0", copies, scenario=scenario, **options)


def play(env, slots):
    observation, _ = env.reset(seed=0)
    for _ in range(slots):
        observation, reward, _, _, info = env.step(cmu(observation))
        yield observation, reward, info


def test_limits_change_no_trajectory():
    plain, limited = play(FlowSchedEnv(SHORT_QUEUE), 300), play(FlowSchedEnv(THREE_LIMITS), 300)
    for (observation, reward, info), (same, same_reward, signals) in zip(
        plain, limited, strict=True
    ):
        assert np.array_equal(observation, same)
        assert reward == same_reward
        assert signals.keys() - info.keys() == {"costs"}


def test_the_mean_costs_are_the_shares_of_the_limits_that_compare_measures():
    costs = np.array([info["costs"] for *_, info in play(vector(THREE_LIMITS, 256), 3000)])
    (exact,) = compare(SHORT_QUEUE, "cmu").policies
    (simulated,) = compare(THREE_LIMITS, "cmu", method="simulate", slots=500_000).policies
    first, late = exact.performance.by_class[0], simulated.performance.by_class[1].late
    delay = first.delay * (1 - first.blocking) / 9 + first.blocking
    assert costs.min() >= 0
    expected = [delay, first.blocking / 0.1, late / 0.2]
    assert costs[200:].mean(axis=(0, 1)) == pytest.approx(expected, rel=0.02)


def test_one_limit_is_also_the_cost_in_every_kind_of_environment():
    *_, (_, _, single) = play(FlowSchedEnv(ONE_LIMIT), 50)
    *_, (_, _, batched) = play(vector(ONE_LIMIT, 4), 50)
    assert isinstance(single["cost"], float)
    assert single["costs"].tolist() == [single["cost"]]
    assert np.array_equal(batched["costs"][:, 0], batched["cost"])
    env = FlowSchedVecEnv(4, ONE_LIMIT)
    env.seed(0)
    observations = env.reset()
    for _ in range(50):
        observations, _, _, infos = env.step(cmu(observations))
    assert [info["cost"] for info in infos] == batched["cost"].tolist()
    assert batched["cost"].any()


@pytest.mark.parametrize("make", [FlowSchedEnv, vector])
def test_the_vector_reward_adds_up_to_the_cost(make):
    scenario = with_classes(QUICK, {"blocking_cost": 3, "capacity": 1})
    env = make(scenario, reward="by-class")
    by_class = np.array([reward for _, reward, _ in play(env, 300)])
    total = np.array([reward for _, reward, _ in play(make(scenario, reward="cost"), 300)])
    assert by_class.sum(axis=-1) == pytest.approx(total, abs=1e-5)
    assert env.unwrapped.reward_dim == 2
    assert all(each in env.unwrapped.reward_space for each in by_class.reshape(-1, 2)[::7])


def test_only_the_vector_reward_has_a_reward_space():
    assert not hasattr(FlowSchedEnv(QUICK), "reward_space")


def test_the_environment_s_front_holds_the_best_discounted_return():
    front = FlowSchedEnv(QUICK, reward="by-class").pareto_front(0.9)
    best = -solve(QUICK, discount=0.9).cost / 0.1
    assert np.sum(front, axis=1).max() == pytest.approx(best, rel=1e-3)


def test_a_price_rises_while_its_limit_is_broken_and_only_then():
    multipliers = Multipliers(2, response_slots=100)
    for _ in range(50):
        multipliers.update(-np.ones(10), np.tile([1.5, 0.5], (10, 1)))
    broken, slack = multipliers.prices.tolist()
    assert (broken > 1, slack) == (True, 0)
    for _ in range(50):
        multipliers.update(-np.ones(10), np.full((10, 2), 0.5))
    assert multipliers.prices[0] < broken


@pytest.mark.parametrize(
    ("make", "wrapper"), [(FlowSchedEnv, LagrangianReward), (vector, VectorLagrangianReward)]
)
def test_the_wrapped_reward_pays_the_prices(make, wrapper):
    tight = with_classes(QUICK, {"max_delay": 3})
    env = wrapper(make(tight))
    *_, (_, priced, info) = play(env, 200)
    *_, (_, plain, _) = play(make(tight), 200)
    assert env.multipliers.prices[0] > 0
    assert priced == pytest.approx(plain - env.multipliers.prices[0] * info["cost"])
    assert compare(wrapper(make(ONE_LIMIT)), {"mine": cmu}).method == "exact"
    with pytest.raises(FlowSchedError, match="no limits"):
        wrapper(make(QUICK))
