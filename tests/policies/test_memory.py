"""Only a function of the counts gets an exact cost."""

import itertools
import random

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from gym_flowsched import compare, simulate
from gym_flowsched.agents.tabulating import with_runner
from gym_flowsched.comparing import NoExactCostError
from gym_flowsched.envs import FlowSchedEnv, FunctionPolicy, Views
from gym_flowsched.policies import Actor
from gym_flowsched.simulation import mean_interval
from tests.support import QUICK, QUICK_OPTIMUM, cmu, random_scenario

COUNTS = Views("counts", "group_scores")


class SlotBefore:
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        now = cmu(observation)
        answer, self.last = now if np.all(episode_start) else self.last, now
        return answer, None


def remembering():
    last = np.zeros(36)

    def slot_before(observation):
        nonlocal last
        answer, last = cmu(last), observation.copy()
        return answer

    return slot_before


@pytest.mark.parametrize("make", [SlotBefore, remembering])
def test_a_policy_that_answers_for_the_slot_before_gets_its_true_cost(make):
    result = compare(QUICK, {"mine": make()}, slots=20_000)
    assert result.method == "simulate"
    assert result["mine"].cost == pytest.approx(4.86, abs=2 * result["mine"].half_width + 0.01)
    assert result["mine"].half_width < 0.12


def policy_with(memory, seed):
    """Two random score tables, and a memory that picks between them."""
    rng = np.random.default_rng(seed)
    weights, period = rng.normal(size=(2, 4, 4)), int(10 ** rng.uniform(0.3, 5))
    calls, kept, chance = (
        itertools.count(),
        {"last": np.zeros(4), "on": False},
        10 ** rng.uniform(-4, -0.3),
    )

    def policy(counts):
        if memory == "cache":
            return kept.setdefault(counts.tobytes(), np.sin(counts @ weights[0]))
        if memory == "last":
            counts, kept["last"] = kept["last"], counts.copy()
        elif memory == "average":
            kept["last"] = counts = kept["last"] + (counts - kept["last"]) / period
        elif memory == "clock":
            kept["on"] = next(calls) // period % 2
        elif memory == "hysteresis":
            kept["on"] = counts.sum() >= 5 or (kept["on"] and counts.sum() > 1)
        elif memory == "latch":
            kept["on"] = kept["on"] or counts.sum() == 6
        elif memory == "chance":
            return np.sin(counts @ weights[int(random.random() < chance)])
        return np.sin(counts @ weights[int(kept["on"])])

    return FunctionPolicy(policy, COUNTS)


MEMORIES = ["none", "cache", "last", "average", "clock", "hysteresis", "latch", "chance"]


@settings(max_examples=32)
@given(st.sampled_from(MEMORIES), st.integers(0, 10**6))
@example("none", 0)
def test_no_exact_cost_is_contradicted_by_a_plain_loop(memory, seed):
    scenario = random_scenario(seed)
    if memory not in ("none", "cache"):
        with pytest.raises(NoExactCostError):
            compare(scenario, policy_with(memory, seed), method="exact")
        return
    cost = compare(scenario, {"mine": policy_with(memory, seed)}, method="exact")["mine"].cost
    env, policy = FlowSchedEnv(scenario, "counts", "group_scores"), policy_with(memory, seed)
    (counts, _), costs = env.reset(seed=seed), []
    for _ in range(16_000):
        counts, reward, *_ = env.step(policy.function(counts))
        costs.append(-reward)
    mean, half_width = mean_interval(np.reshape(costs, (16, -1))[1:].mean(axis=1))
    assert abs(cost - mean) < 2.5 * half_width


def test_a_declaration_spares_the_checks_and_the_note_says_so():
    def counting(observation):
        counting.calls += 1
        return cmu(observation)

    counting.calls = 0
    assert "'calls' changes as it is asked" in compare(QUICK, counting, slots=128).notes[0]
    counting.memoryless = True
    assert compare(QUICK, counting).method == "exact"


def test_a_policy_that_normalises_over_its_batch_plays_alone():
    def centred(observations):
        return cmu(observations - observations.mean(axis=0))

    result = compare(
        QUICK, {"mine": FunctionPolicy(centred, batched=True), "random": "random"}, slots=4000
    )
    assert "what else is in the batch" in result.notes[0]
    assert (
        abs(result["mine"].cost - result["random"].cost)
        < 2 * result["random"].difference_half_width
    )


class Mixed:
    def predict(self, observation, **_):
        return cmu(observation), None

    def mixture(self, observations):
        return [(0.5, cmu(observations)), (0.5, -cmu(observations))]


def mixed_function(observation):
    return cmu(observation)


mixed_function.mixture = Mixed().mixture


@pytest.mark.parametrize("policy", [Mixed(), mixed_function])
def test_a_mixture_is_one_policy_by_both_methods(policy):
    exact = compare(QUICK, policy, method="exact").policies[0].cost
    estimate = simulate(QUICK, policy, slots=30_000)
    assert estimate.cost == pytest.approx(exact, abs=2 * estimate.half_width)
    assert exact > QUICK_OPTIMUM + 10 * estimate.half_width


def test_a_random_policy_is_not_frozen_and_its_runs_repeat():
    def noise(observations):
        return np.random.random((len(observations), 9))  # noqa: NPY002

    policy = FunctionPolicy(noise, batched=True)
    assert Actor(QUICK, with_runner(QUICK, policy)).runner is None
    before = np.random.get_state()[2]  # noqa: NPY002
    first, again = (simulate(QUICK, policy, slots=30_000) for _ in range(2))
    assert (first.cost, before) == (again.cost, np.random.get_state()[2])  # noqa: NPY002
    assert first.cost == pytest.approx(
        compare(QUICK, "random")["random"].cost, abs=2 * first.half_width
    )


def test_a_draw_by_another_thread_is_not_the_policys(tmp_path):
    def interrupted(observation):
        if observation.any() and not (tmp_path / "drawn").exists():
            (tmp_path / "drawn").touch()
            random.random()
        return cmu(observation)

    assert compare(QUICK, interrupted).method == "exact"
