"""What the audit cannot read costs a shortcut at most, and what it cannot judge gets a note."""

import random
import weakref

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from gym_flowsched import FlowSchedError, compare, held_out_gaps, simulate
from gym_flowsched.envs.sb3 import FlowSchedVecEnv
from gym_flowsched.policies import Actor, Stack
from gym_flowsched.policies.state_snapshot import Snapshot
from tests.support import QUICK, QUICK_OPTIMUM, cmu


def vector(copies=1):
    return FlowSchedVecEnv(copies, QUICK, max_episode_steps=50)


def judged(env, policy, **options):
    return compare(env, {"mine": policy}, slots=640, warmup=0, **options)


class Holder:
    def __init__(self, held):
        self.held = held

    def predict(self, observations):
        return cmu(observations)


NUMBERS = weakref.WeakKeyDictionary()


class ForeignArray:
    """As JAX's is: immutable, with its numbers out of Python's sight and a slot that raises."""

    __slots__ = ("__weakref__",)

    def __init__(self, numbers):
        NUMBERS[self] = np.array(numbers)

    def __array__(self, dtype=None, copy=None):
        return NUMBERS[self].copy()

    def __dlpack__(self):
        raise NotImplementedError

    def __getattribute__(self, name):
        if name == "__weakref__":
            raise TypeError("the descriptor does not apply")
        return object.__getattribute__(self, name)


def test_another_librarys_array_is_read_like_numpys():
    policy = Holder(ForeignArray([1, 2]))
    assert judged(vector(), policy, method="exact")["mine"].cost == pytest.approx(QUICK_OPTIMUM)
    before = Snapshot([policy])
    policy.held = ForeignArray([1, 3])
    assert Snapshot([policy]).changed_since(before) == "held"


class Unlistable(dict):
    def items(self):
        raise OSError("the connection is closed")


class Stateless(random.Random):
    def getstate(self):
        raise NotImplementedError


def dead_proxy():
    return weakref.proxy(Holder(None))


@pytest.mark.parametrize("make", [Unlistable, Stateless, dead_proxy])
def test_a_policy_that_cannot_be_inspected_plays_in_the_loop(make):
    policy = Holder(make())
    result = judged(vector(2), policy)
    assert result.method == "simulate"
    assert "'held', which cannot be inspected" in result.notes[0]
    assert result["mine"].cost == pytest.approx(QUICK_OPTIMUM, abs=2 * result["mine"].half_width)
    policy.memoryless = True
    assert judged(vector(), policy, method="exact")["mine"].cost == pytest.approx(QUICK_OPTIMUM)


def test_a_function_that_cannot_be_inspected_never_sees_two_runs_mixed():
    held = Unlistable()
    assert Actor(QUICK, lambda seen: cmu(seen) + len(held), stack=Stack(vector(2))).most_copies == 1


def test_wrappers_that_defeat_the_checks_still_give_a_cost():
    env = gym.Wrapper(gym.make("FlowSched-v0", scenario=QUICK, max_episode_steps=50))
    env.obs_rms = [0.0, 1.0]
    result = judged(env, cmu)
    assert result["mine"].cost == pytest.approx(QUICK_OPTIMUM)
    assert "search for wrappers that it lacks failed" in result.notes[0]
    del env.obs_rms
    env.log = Unlistable()
    assert "'log', which cannot be inspected" in judged(env, cmu).notes[0]


def test_a_counter_in_the_slots_of_a_base_class_is_noticed():
    class Counter:
        __slots__ = ("calls", "unset")

    class Counting(Counter):
        __slots__ = ()

        def predict(self, observations):
            self.calls += 1
            return cmu(observations)

    policy = Counting()
    policy.calls = 0
    with pytest.raises(FlowSchedError, match="'calls' changes"):
        judged(vector(), policy, method="exact")


class Inner(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.asked = [0]

    @torch.jit.export
    def count(self):
        self.asked[0] += 1

    def forward(self, observations):
        return observations


@pytest.mark.filterwarnings("ignore:.*torch.jit")
def test_a_change_deep_in_a_loaded_torchscript_module_is_noticed(tmp_path):
    torch.jit.script(torch.nn.Sequential(torch.nn.Linear(2, 2), Inner())).save(tmp_path / "net.pt")
    module = torch.jit.load(tmp_path / "net.pt")
    before = Snapshot([module])
    assert (before.unreadable, Snapshot([module]).changed_since(before)) == (None, None)
    [*module.children()][1].count()
    assert Snapshot([module]).changed_since(before) == "asked"


def notes_of(env, policy):
    actor = Actor(QUICK, policy, stack=Stack(env))
    actor.is_brief = True
    assert actor.findings
    return " ".join(actor.notes)


@pytest.mark.parametrize(("algorithm", "options"), [(PPO, {}), (SAC, {"buffer_size": 10})])
def test_only_a_function_that_samples_frozen_gsde_noise_gets_a_note(algorithm, options):
    env = vector()
    model = algorithm("MlpPolicy", env, use_sde=True, seed=0, **options)
    seen = env.reset() + 1

    def sampling(seen):
        return model.predict(seen)

    def greedy(seen):
        return model.predict(seen, deterministic=True)

    def redrawing(seen):
        model.policy.reset_noise()
        return model.predict(seen)

    before = sampling(seen)[0], torch.get_rng_state()
    # The declaration spares the audit, but not this check.
    sampling.memoryless, greedy.memoryless, redrawing.memoryless = algorithm is SAC, True, True
    assert "one draw of gSDE's noise" in notes_of(env, sampling)
    np.testing.assert_array_equal(sampling(seen)[0], before[0])
    assert torch.equal(torch.get_rng_state(), before[1])
    assert notes_of(env, greedy) == notes_of(env, redrawing) == ""


@pytest.mark.parametrize("above", [lambda env: env, lambda env: VecFrameStack(env, 2)])
def test_a_model_loaded_onto_other_statistics_gets_a_note(above, tmp_path):
    own, fresh = VecNormalize(vector(2)), VecNormalize(vector(2))
    model = PPO("MlpPolicy", above(own), n_steps=32, n_epochs=1, seed=0).learn(64)
    model.save(tmp_path / "model.zip")
    own.save(tmp_path / "statistics.pkl")
    fresh.reset()
    for _ in range(600):
        fresh.step(np.zeros((2, QUICK.places)))

    def notes(env):
        return Actor(QUICK, PPO.load(tmp_path / "model.zip", above(env))).notes

    assert "has seen 1,202 observations, but the model trained for 64 steps" in notes(fresh)[0]
    assert notes(VecNormalize.load(tmp_path / "statistics.pkl", vector(1))) == []
    assert Actor(QUICK, model.learn(64)).notes == []


@pytest.mark.parametrize("several", [{"mine": cmu}, ["cmu", "pi-star"]])
def test_where_one_policy_is_taken_several_are_refused(several):
    for call in (
        lambda: held_out_gaps(several, [QUICK]),
        lambda: held_out_gaps(several, [QUICK], per_scenario=True),
        lambda: simulate(QUICK, several),
    ):
        with pytest.raises(FlowSchedError, match="give one"):
            call()
