import numpy as np
import pytest
import torch
from gymnasium import spaces
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import VecEnv

from gym_flowsched import FlowSchedError, compare, exact, load_scenario, train
from gym_flowsched.agents import load_agent, storage
from gym_flowsched.agents.model_free import (
    PPO_SETTINGS,
    CentredReward,
    QueueExtractor,
    QueueInputs,
    UserScoringPolicy,
)
from gym_flowsched.agents.model_free.learner import ModelFreeSettings, build_ppo
from gym_flowsched.agents.sb3_learner import NetworkAgent
from gym_flowsched.baselines import group_scores, make_baseline
from gym_flowsched.envs import Views, counts_of
from gym_flowsched.envs.sb3 import FlowSchedVecEnv
from gym_flowsched.scenario import held_out_scenarios
from tests.support import QUICK, random_scenario

PLACES = (5, 4)
# No fixed order of the groups is within 10% of the optimum.
FADES = {
    "classes": [
        {"completion": [0.008, 0.033], "q_bg": 0.15, "q_gg": 0.4, "arrival": 0.012}
        | {"capacity": 8, "blocking_cost": 970},
        {"completion": [0.12, 0.33], "q_bg": 0.04, "q_gg": 0.99, "arrival": 0.125}
        | {"capacity": 8, "blocking_cost": 97},
    ]
}


def sealed(scenario, copies):
    """Plain spaces, `reset()` and `step`. The real environment is out of reach, in a closure."""
    inner = FlowSchedVecEnv(copies, scenario, max_episode_steps=-1)
    inner.seed(0)

    class Sealed(VecEnv):
        def reset(self):
            assert not any(self._options)
            return inner.reset()

        def step_async(self, actions):
            inner.step_async(actions)

        def step_wait(self):
            observations, rewards, dones, _ = inner.step_wait()
            return observations, rewards, dones, [{} for _ in rewards]

        def get_attr(self, name, indices=None):
            assert name == "render_mode"
            return [None] * copies

        set_attr = env_method = env_is_wrapped = close = None

    boxes = (spaces.Box(e.low, e.high) for e in (inner.observation_space, inner.action_space))
    return Sealed(copies, *boxes)


def test_it_beats_pi_star_through_an_environment_that_tells_nothing_else():
    scenario = load_scenario(FADES)
    torch.manual_seed(0)
    np.random.seed(0)  # noqa: NPY002
    model = build_ppo(sealed(scenario, 256), [8, 8], 1, ModelFreeSettings())
    model.lr_schedule = PPO_SETTINGS["learning_rate"]
    model.learn(2**19)
    assert type(model) is PPO
    result = compare(scenario, {"agent": NetworkAgent(model.policy, Views()), "rule": "pi-star"})
    assert result["agent"].gap < result["rule"].gap / 2
    assert compare(scenario, ["best-priority"]).policies[0].gap > 0.1


def values_of(env, observations):
    starts = np.ones(len(observations), bool)
    return env._basis(observations, starts)[0] @ env.sums["solution"][:-1]


def play(env, scenario, slots):
    rule, observations = make_baseline("cmu", scenario), env.reset()
    for _ in range(slots):
        before = observations
        observations, rewards, dones, _ = env.step(rule.predict(observations)[0])
        yield before, rewards, dones


def test_the_potential_and_the_mean_are_the_solvers():
    inner = FlowSchedVecEnv(128, QUICK, max_episode_steps=300)
    inner.seed(0)
    env = CentredReward(inner, PLACES)
    *_, (observations, _, _) = steps = list(play(env, QUICK, 2500))
    true = exact.evaluate(QUICK, lambda _: [(1, exact.GroupScores(group_scores("cmu", QUICK)))])
    values = true.values(counts_of(QUICK, Views(), observations))
    learned = values_of(env, observations)
    assert abs(np.corrcoef(learned, values)[0, 1]) > 0.99
    assert learned.std() == pytest.approx(values.std(), rel=0.15)
    assert -env.sums["means"][0] == pytest.approx(true.cost, rel=0.1)
    assert abs(np.mean([rewards for _, rewards, _ in steps[1000:]])) < 0.03


def test_without_shaping_it_only_centres_and_scales():
    inner, twin = (FlowSchedVecEnv(64, QUICK) for _ in range(2))
    inner.seed(0), twin.seed(0)
    ours, raw = (
        np.array([rewards for _, rewards, _ in play(env, QUICK, 900)])[600:]
        for env in (CentredReward(inner, shaping=False), twin)
    )
    np.testing.assert_allclose(ours, (raw - raw.mean()) / -raw.mean(), atol=0.08, rtol=0.08)


def test_on_other_observations_it_only_centres():
    env = CentredReward(FlowSchedVecEnv(2, QUICK, observation="counts"))
    assert env.sums["solution"].shape == (1,)


def test_a_batch_is_not_centred_so_that_v_is_its_total_cost():
    scenario = random_scenario(4, arrival=0, initial=[2, 1])
    inner = FlowSchedVecEnv(128, scenario)
    inner.seed(0)
    env = CentredReward(inner, (3, 3))
    list(play(env, scenario, 1500))
    start = values_of(env, Views().observe(scenario, [[2, 1, 2, 1]]))
    assert -start[0] == pytest.approx(compare(scenario, ["cmu"])["cmu"].cost, rel=0.07)


def test_the_inputs_count_the_users_and_ignore_their_order():
    scenario, views = random_scenario(0, conditions=3), Views(features=("age", "idle"))
    env = FlowSchedVecEnv(20, scenario, features=views.features)
    env.reset()
    for _ in range(50):
        observations = env.step(np.zeros((20, 6)))[0]
    inputs = QueueInputs(env.observation_space, (3, 3))
    queues = inputs.queues(observations)
    np.testing.assert_array_equal(queues.pooled[..., 0], counts_of(scenario, views, observations))
    order = [2, 0, 1, 4, 5, 3]
    shuffled = observations.reshape(20, 6, -1)[:, order].reshape(20, -1)
    np.testing.assert_allclose(inputs.queues(shuffled).summary, queues.summary, atol=1e-6)
    policy = UserScoringPolicy(env.observation_space, env.action_space, abs, places=(3, 3))
    torch.nn.init.normal_(policy.actor[-1].weight)
    scores, moved = (policy.predict(e, deterministic=True)[0] for e in (observations, shuffled))
    np.testing.assert_allclose(moved, scores[:, order], atol=1e-5)
    assert len(np.unique(scores)) > 20


def test_the_parts_fit_dqn_and_its_gap_is_exact():
    env = CentredReward(FlowSchedVecEnv(8, QUICK, action="group", max_episode_steps=50), PLACES)
    inputs = {"features_extractor_class": QueueExtractor}
    inputs["features_extractor_kwargs"] = {"places": PLACES}
    model = DQN("MlpPolicy", env, policy_kwargs=inputs, buffer_size=1000).learn(800)
    learned = {name: each.copy() for name, each in env.sums.items()}
    assert compare(env, [model]).method == "exact"
    np.testing.assert_equal(env.sums, learned)


@pytest.mark.parametrize(
    ("views", "places"), [({"observation": "counts"}, PLACES), ({}, (5, 5)), ({}, (7,)), ({}, ())]
)
def test_places_that_do_not_fit_the_observations_are_refused(views, places):
    with pytest.raises(FlowSchedError, match="each class's capacity"):
        CentredReward(FlowSchedVecEnv(1, QUICK, **views), places)


@pytest.mark.slow
def test_an_agent_trained_on_mixed_acts_in_any_draw_and_resumes(tmp_path):
    run = train("mixed", steps=4096, check_slots=1000, out=tmp_path)
    assert (run.algo, run.access) == ("model-free-ppo", "model-free")
    assert storage.read_manifest(tmp_path).command.startswith("flowsched train mixed --algo")
    assert train("mixed", steps=8192, out=tmp_path, resume=True).steps == 8192
    other = held_out_scenarios()[3]
    assert compare(other, [load_agent(tmp_path, other)]).method == "exact"
    with pytest.raises(FlowSchedError, match="use model-free-ppo for mixed"):
        train("mixed", algo="value-index")
