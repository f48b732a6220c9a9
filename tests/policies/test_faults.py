"""Policies that once got a wrong cost. The right ones are from plain loops, with 95% intervals."""

from collections import OrderedDict, deque
from functools import partial
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
import torch
import yaml
from gymnasium import spaces, wrappers
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecEnvWrapper, VecNormalize
from torch import nn

from gym_flowsched import FlowSchedError, benchmark, compare, held_out_gaps, simulate, sweep
from gym_flowsched.baselines import make_baseline
from gym_flowsched.baselines.generalist import weights
from gym_flowsched.envs import FlowSchedVectorEnv, Views
from gym_flowsched.envs.sb3 import FlowSchedVecEnv
from gym_flowsched.studies.sweep import running
from gym_flowsched.studies.sweep.jobs import run_cell
from tests.support import QUICK, QUICK_OPTIMUM, START_METHOD, flowsched

GROUP = {"observation": "counts", "action": "group"}
W, OTHER = np.float32([0.03, 0.3, 0.2, 1.0]), np.float32([0.2, 1, 0.03, 0.3])
TW = torch.as_tensor(W)
OPTIMAL = pytest.approx(QUICK_OPTIMUM)


def single(scenario=QUICK, limit=200, **options):
    return gym.make("FlowSched-v0", scenario=scenario, max_episode_steps=limit, **GROUP | options)


def native(copies=64, limit=200):
    return FlowSchedVecEnv(copies, QUICK, max_episode_steps=limit, **GROUP)


def cmu(counts):
    return np.argmax((counts > 0) * W, axis=-1)


def judged(env, policy, slots=6400, **options):
    views = Views(**GROUP) if env is QUICK else None
    return compare(env, {"mine": policy}, slots=slots, views=views, **options)


def cost(*arguments, **options):
    return judged(*arguments, **options)["mine"].cost


def assert_costs(comparison, right, half_width):
    result = comparison["mine"]
    margin = 1.5 * np.hypot(half_width, result.half_width)
    assert abs(result.cost - right) < margin < 0.09 * right


def linear(algorithm, env, scale, bias, **options):
    """A model whose logits are features × scale + bias."""
    model = algorithm("MlpPolicy", env, n_steps=64, policy_kwargs={"net_arch": [], **options})
    with torch.no_grad():
        model.policy.action_net.weight.copy_(torch.diag(scale))
        model.policy.action_net.bias.copy_(bias)
    return model


def trained(env, algorithm=PPO):
    options = {"n_steps": 32, "n_epochs": 1} if algorithm is PPO else {"buffer_size": 100}
    return algorithm("MlpPolicy", env, seed=0, **options).learn(64)


class Net(nn.Module):
    def __init__(self, output):
        super().__init__()
        self.output = output

    def forward(self, counts):
        return self.output((counts > 0) * TW)


# Shortcuts


class ShowsClock(gym.ObservationWrapper):
    def observation(self, counts):
        return np.append(counts, self.env.get_wrapper_attr("_elapsed_steps"))


def test_a_clock_in_the_observation_runs():
    def policy(seen):
        return np.argmax((seen[:4] > 0) * (W if seen[4] < 100 else OTHER))

    assert_costs(judged(ShowsClock(single()), policy, 20_000), 3.03, 0.02)


def test_a_clock_is_noticed_in_an_episode_too_long_to_play():
    def policy(seen):
        return cmu(seen[:4]) if seen[4] < 900_000 else 0

    with pytest.raises(FlowSchedError, match="changes as the environment steps"):
        judged(ShowsClock(single(limit=10**6)), policy, method="exact")


class Multiplier(gym.RewardWrapper):
    """Dual ascent, too slow to change a decision within a short trial."""

    def __init__(self, env):
        super().__init__(env)
        self.price, self.shared = 0.0, np.zeros(1)

    def reward(self, reward):
        self.price += 1e-7
        self.shared += 1e-7
        return reward


def test_a_slowly_drifting_value_counts_only_if_it_is_read():
    env = Multiplier(single())
    shared = env.shared
    for policy in (
        lambda seen: cmu(seen) if env.price < 1 else 0,
        lambda seen: cmu(seen) if shared[0] < 1 else 0,
    ):
        with pytest.raises(FlowSchedError, match=r"'(price|shared)'.* changes as"):
            judged(env, policy, method="exact")
    assert judged(env, cmu, method="exact")["mine"].cost == OPTIMAL
    assert (env.price, shared[0]) == (0, 0)


def test_a_value_that_a_counter_will_change_later_is_withheld_too():
    class Periodic(gym.RewardWrapper):
        price = steps = 0

        def reward(self, reward):
            self.steps += 1
            self.price = self.steps // 2048
            return reward

    inner = Periodic(single())
    env = wrappers.TransformObservation(inner, lambda seen: seen * (inner.price == 0), None)
    with pytest.raises(FlowSchedError, match="reads 'price'"):
        judged(env, cmu, method="exact")


def test_a_mask_on_a_counter_of_its_class_has_no_exact_cost():
    class Curriculum(gym.RewardWrapper):
        total = 0

        def reward(self, reward):
            Curriculum.total += 1
            return reward

        def action_masks(self):
            return self.unwrapped.action_masks() & (Curriculum.total < 10**6)

    class Masked:
        def predict(self, counts, action_masks):
            return np.argmax(W * action_masks, axis=1)

    with pytest.raises(FlowSchedError, match="reads 'total'"):
        judged(Curriculum(single()), Masked(), method="exact")


def test_a_memory_that_an_empty_system_clears_is_noticed():
    class Alarm:
        crowded = 0

        def __call__(self, counts):
            self.crowded = self.crowded + 1 if counts[2:].sum() >= 2 else 0
            return cmu(counts) if self.crowded < 10**4 else 0

    with pytest.raises(FlowSchedError, match="'crowded' changes"):
        judged(single(), Alarm(), method="exact")


@pytest.mark.slow
def test_a_policy_that_asks_the_workers_is_answered_by_their_copies():
    env = gym.vector.AsyncVectorEnv([single])
    env.reset(seed=0)

    class Asking:
        def predict(self, counts):
            return np.argmax(W * np.stack(env.call("action_masks")), axis=1)

    assert cost(env, Asking()) == pytest.approx(QUICK_OPTIMUM, rel=0.02)
    assert "call" not in vars(env)
    env.close()


def test_a_long_window_that_starts_full_is_a_memory():
    window = deque([0.0] * 10_000, maxlen=10_000)

    def policy(counts):
        window.append(float(counts.sum()))
        return cmu(counts) if window[0] == 0 else 0

    with pytest.raises(FlowSchedError, match="'window' changes"):
        judged(single(), policy, method="exact")


def test_a_normaliser_that_is_frozen_before_it_has_seen_anything_is_noted():
    env = wrappers.NormalizeObservation(single())
    assert "seen next to nothing" in "".join(judged(env, cmu).notes)
    env.reset(seed=0)
    for _ in range(100):
        env.step(0)
    assert judged(env, cmu).notes == ()


def test_an_argument_of_predict_that_is_not_passed_is_named():
    class Agent:
        def predict(self, counts, dones=None):
            return cmu(counts)

    assert "'dones' is not passed" in "".join(judged(single(), Agent()).notes)


def test_a_keyword_that_the_user_has_bound_stays():
    def act(counts, deterministic=True):
        return cmu(counts) * deterministic

    assert cost(QUICK, partial(act, deterministic=False)) > 2 * QUICK_OPTIMUM


def test_a_reset_that_is_never_called_is_noted_for_a_method_too():
    class Agent:
        def reset_hidden(self):
            raise AssertionError

        def act(self, counts):
            return cmu(counts)

        def predict(self, counts, **_):
            return cmu(counts)

    for policy in (Agent(), Agent().act):
        assert "reset_hidden is never called" in "".join(judged(single(), policy).notes)
    assert "never called" not in "".join(judged(single(), nn.Linear(4, 4)).notes)


def test_a_wrapper_that_will_refit_the_agent_allows_no_exact_cost():
    weights = W.copy()

    class Refitting(gym.RewardWrapper):
        steps = 0

        def reward(self, reward):
            self.steps += 1
            weights[:] = W if self.steps < 10**5 else OTHER
            return reward

    with pytest.raises(FlowSchedError, match="also holds its 'weights'"):
        judged(Refitting(single()), lambda seen: np.argmax((seen > 0) * weights), method="exact")


def test_a_modules_own_eval_is_called_and_undone():
    class Noisy(nn.Module):
        noise = 1.0

        def train(self, mode=True):
            self.noise = float(mode)
            return super().train(mode)

        def forward(self, counts):
            return (counts > 0) * TW * (1 - self.noise)

    module = Noisy()
    assert cost(QUICK, module) == OPTIMAL
    assert (module.training, module.noise) == (True, 1.0)


def test_whatever_names_deterministic_is_told():
    class Flagged(nn.Module):
        def forward(self, counts, deterministic=False):
            return ((counts > 0) * TW * deterministic).argmax(dim=1)

    for policy in (Flagged(), lambda seen, deterministic=False: cmu(seen) * deterministic):
        assert cost(QUICK, policy) == OPTIMAL
        assert cost(QUICK, policy, deterministic=False) > 2 * QUICK_OPTIMUM


def test_a_slow_memory_gets_a_note_and_settles_with_a_longer_warm_up():
    class Ageing:
        def predict(self, counts, state=None):
            age = np.zeros(len(counts)) if state is None else state + 1
            return cmu(counts) * (age < 4000), age

    assert "raise warmup" in "".join(judged(QUICK, Ageing()).notes)
    assert cost(QUICK, Ageing(), warmup=5000) > 2 * QUICK_OPTIMUM


def test_a_random_policy_under_a_late_mask_plays_in_the_loop():
    class Curriculum(gym.RewardWrapper):
        steps = 0

        def reward(self, reward):
            self.steps += 1
            return reward

        def action_masks(self):
            return self.unwrapped.action_masks() & (self.steps < 2000 or [1, 1, 0, 0]) > 0

    class Exploring:
        def predict(self, counts, action_masks):
            noise = np.random.default_rng(np.random.randint(99)).random((len(counts), 4))  # noqa: NPY002
            return np.argmax((W + noise / 100) * action_masks, axis=1)

    assert cost(Curriculum(single()), Exploring(), slots=2000) > 1.15 * QUICK_OPTIMUM


def test_only_vecnormalize_has_its_training_flag_lowered():
    class Blinding(VecEnvWrapper):
        training = True

        def reset(self):
            self.training = vars(self).get("training", True)
            return self.venv.reset()

        def step_wait(self):
            seen, *rest = self.venv.step_wait()
            return seen * (not self.training), *rest

    (env := Blinding(native())).reset()
    assert cost(env, cmu) > 2 * QUICK_OPTIMUM


def test_copies_that_differ_get_no_shortcut():
    calls = []
    env = DummyVecEnv([single, lambda: single(limit=5000)])
    with pytest.raises(FlowSchedError, match="different wrappers or time limits"):
        judged(env, cmu, method="exact")
    with pytest.raises(FlowSchedError, match="can play only one copy"):
        judged(env, lambda seen: calls.append(0) or cmu(seen))


def test_a_wrapper_that_terminates_episodes_is_noted():
    class EndsWhenCrowded(gym.Wrapper):
        def step(self, action):
            seen, reward, _, truncated, info = self.env.step(action)
            return seen, reward, seen.sum() >= 4, truncated, info

    assert "terminates episodes" in "".join(judged(EndsWhenCrowded(single()), cmu, 640).notes)


def test_the_time_limit_that_rl_zoo_patches_in_keeps_a_cost_exact():
    class PatchedTimeLimit(wrappers.TimeLimit):
        __module__ = "rl_zoo3.gym_patches"

        def step(self, action):
            return super().step(action)

    assert judged(PatchedTimeLimit(single(limit=-1), 200), cmu).method == "exact"


def test_a_wrappers_own_seeds_are_noted():
    class OneLevel(gym.Wrapper):
        def reset(self, **_):
            return self.env.reset(seed=0)

    assert "seeds of its own" in "".join(judged(OneLevel(single()), cmu, 640).notes)
    sticky = wrappers.StickyAction(single(), 0.5)
    assert "seeds of its own" not in "".join(judged(sticky, cmu, 640).notes)


def test_a_function_of_more_than_the_observation_is_refused():
    with pytest.raises(FlowSchedError, match="needs the argument 'info'"):
        judged(single(), lambda seen, info: cmu(seen))


def test_a_wrapper_that_changes_long_after_the_first_episode_is_noticed():
    class Curriculum(gym.RewardWrapper):
        steps = 0

        def reward(self, reward):
            self.steps += 1
            return reward

    env = Curriculum(single())
    assert cost(env, cmu) == OPTIMAL
    with pytest.raises(FlowSchedError, match="changes as the environment steps"):
        judged(env, lambda counts: cmu(counts) if env.steps < 50_000 else 0, method="exact")


@pytest.mark.slow
def test_the_masks_of_a_reward_wrapper_count():
    class FirstClassFirst(gym.RewardWrapper):
        def reward(self, reward):
            return reward

        def action_masks(self):
            present = self.unwrapped.action_masks()
            return present & [True, True, False, False] if present[:2].any() else present

    env = DummyVecEnv([lambda: FirstClassFirst(single())] * 16)
    assert_costs(judged(env, linear(MaskablePPO, env, 0 * TW, TW), 20_000), 4.56, 0.06)


def test_a_memory_in_a_stock_models_features_extractor_counts():
    class Smoothing(FlattenExtractor):
        h = 0

        def forward(self, counts):
            self.h = 0.9 * self.h + 0.1 * counts
            return self.h

    model = linear(PPO, native(), TW, 0 * TW, features_extractor_class=Smoothing)
    assert_costs(judged(QUICK, model, 40_000), 3.43, 0.04)


def test_a_features_extractor_that_draws_gets_one_simulated_cost():
    class Noisy(FlattenExtractor):
        def forward(self, counts):
            return counts + torch.randn_like(counts)

    model = linear(PPO, native(limit=20), TW, 0 * TW, features_extractor_class=Noisy)
    first, again = (judged(QUICK, model, 640) for _ in range(2))
    assert (first.method, first["mine"].cost) == ("simulate", again["mine"].cost)


class GoodWhileYoung:
    def predict(self, counts, state=None, episode_start=None):
        age = np.where(episode_start, 0, 0 if state is None else state + 1)
        return np.where(age < 200, cmu(counts), 0), age


class PassesOn(gym.Wrapper):
    def step(self, action):
        return self.env.step(action)


class VectorPassesOn(gym.vector.VectorWrapper):
    def step(self, actions):
        return self.env.step(actions)


@pytest.mark.parametrize(
    "make",
    [
        single,
        native,
        lambda: PassesOn(single()),
        lambda: FlowSchedVectorEnv(3, QUICK, max_episode_steps=200, **GROUP),
        lambda: VectorPassesOn(FlowSchedVectorEnv(64, QUICK, max_episode_steps=200, **GROUP)),
    ],
)
def test_a_time_limit_starts_a_policys_state_anew_on_every_path(make):
    # An optimal policy's control variates leave next to no noise, so one bad slot would show.
    assert cost(make(), GoodWhileYoung()) == pytest.approx(QUICK_OPTIMUM, abs=1e-3)


def test_a_wrapper_and_a_policy_share_an_array():
    shared = np.zeros(4)

    class Sharing(gym.Wrapper):
        def __init__(self, env):
            super().__init__(env)
            self.shared = shared

        def step(self, action):
            counts, *rest = self.env.step(action)
            self.shared[:] = counts
            return counts, *rest

    right = cost(QUICK, lambda counts: np.argmax(counts * W))
    assert right == pytest.approx(2.88, abs=0.06)
    assert_costs(judged(Sharing(single()), lambda _: np.argmax(shared * W)), right, 0)
    assert not shared.any()


def test_a_wrapper_chooses_the_start_of_a_batch():
    class StartsFull(gym.Wrapper):
        def reset(self, **_):
            return self.env.reset(options={"counts": [2, 2, 2, 2]})

    batch = QUICK.replace(arrival=0, initial=[1, 0])
    result = judged(StartsFull(single(batch)), cmu, 12_000)
    assert_costs(result, compare(batch.replace(initial=[2, 2]), "cmu")["cmu"].cost, 0)
    assert result["mine"].gap is None
    assert "where its episodes start" in str(result.notes)


def test_the_samples_of_gsde_are_refused():
    model = PPO("MlpPolicy", FlowSchedVecEnv(1, QUICK), use_sde=True)
    with pytest.raises(FlowSchedError, match="gSDE"):
        compare(QUICK, model, deterministic=False)


class OwnGenerator(gym.ActionWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.rng = np.random.default_rng()

    def action(self, action):
        return self.action_space.sample() if self.rng.random() < 0.3 else action


@pytest.mark.parametrize("wrap", [lambda env: wrappers.StickyAction(env, 0.3), OwnGenerator])
def test_a_seed_repeats_a_wrappers_draws(wrap):
    first, again, other = (cost(wrap(single()), cmu, 640, seed=seed) for seed in (0, 0, 1))
    assert first == again != other


def test_a_rare_draw_of_a_wrapper_is_no_exact_cost():
    class Rare(gym.ActionWrapper):
        def action(self, action):
            return 0 if self.np_random.random() < 1e-9 else action

    with pytest.raises(FlowSchedError, match="random numbers"):
        judged(Rare(single()), cmu, method="exact")


def test_every_copy_of_a_vector_counts():
    def worst(env):
        return wrappers.TransformAction(env, lambda _: 0, None)

    env = gym.vector.SyncVectorEnv([single, single, lambda: worst(single())])
    right = (2 * QUICK_OPTIMUM + cost(QUICK, lambda _: 0)) / 3
    assert cost(env, cmu, 12_000) == pytest.approx(right, rel=0.05)


def test_what_a_policy_inherits_or_forwards_from_a_rule_is_not_trusted():
    rule = make_baseline("cmu", single())

    class Forwarding:
        def __getattr__(self, name):
            return getattr(rule, name)

        def predict(self, counts):
            return np.zeros(len(counts), int)

    changed, same = (object.__new__(type("Mine", (type(rule),), {})) for _ in range(2))
    changed.__dict__, same.__dict__ = dict(vars(rule)), dict(vars(rule))
    type(changed)._actions = Forwarding.predict
    for policy in (Forwarding(), changed):
        assert cost(QUICK, policy) == pytest.approx(12.26, abs=0.01)
        assert simulate(QUICK, policy, slots=6400).cost > 11
    assert "act beneath StickyAction" in judged(wrappers.StickyAction(single(), 0.5), same).notes[0]


# Modules


class Recurrent(nn.Module):
    def forward(self, x, h=None):
        h = 0.1 * x if h is None else 0.9 * h + 0.1 * x
        return h * TW, h


def test_a_returned_state_is_refused_with_three_lines_that_carry_it():
    with pytest.raises(FlowSchedError, match="return a state") as refusal:
        judged(QUICK, Recurrent())
    _, *lines = str(refusal.value).splitlines()
    scope = {"torch": torch, "network": Recurrent()}
    exec("\n".join(lines), scope)
    assert len(lines) == 3
    assert_costs(judged(QUICK, scope["Policy"], 40_000), 3.43, 0.04)


@pytest.mark.parametrize(
    "output",
    [
        lambda logits: (0 * logits[:, :1], logits),
        lambda logits: (0 * logits[:, 0], logits),
        lambda logits: logits.argmax(1, keepdim=True).float(),
        lambda logits: logits[:, :3],
        lambda logits: {"logits": logits},
    ],
)
def test_an_output_that_would_need_a_guess_is_refused(output):
    with pytest.raises(FlowSchedError, match="the network"):
        judged(QUICK, Net(output))


def test_a_softmax_is_not_taken_twice():
    def chances(logits):
        return (10 * logits).softmax(1)

    with pytest.raises(FlowSchedError, match="look like probabilities"):
        judged(QUICK, Net(chances), deterministic=False)
    right = cost(QUICK, Net(lambda logits: 10 * logits), deterministic=False)
    advised = Net(lambda logits: torch.distributions.Categorical(probs=chances(logits)))
    assert cost(QUICK, advised, deterministic=False) == pytest.approx(right)
    assert cost(QUICK, Net(chances)) == OPTIMAL != right


class Scriptable(nn.Module):
    def __init__(self):
        super().__init__()
        self.register_buffer("w", TW)

    def forward(self, counts):
        return (counts > 0) * self.w


@pytest.mark.filterwarnings("ignore:.*torch.jit")
def test_a_slow_counter_in_torchscript_is_noticed():
    class Counting(Scriptable):
        def __init__(self):
            super().__init__()
            self.calls = 0

        def forward(self, counts):
            self.calls += 1
            return (counts > 0) * self.w * (1.0 if self.calls < 50_000 else -1.0)

    with pytest.raises(FlowSchedError, match="'calls' changes"):
        judged(QUICK, torch.jit.script(Counting()), method="exact")


def without_spaces():
    network = Net(lambda logits: (logits, None))
    network.observation_space, network.action_space = None, spaces.Discrete(4)
    return network


@pytest.mark.filterwarnings("ignore:.*torch.jit")
@pytest.mark.parametrize(
    "make",
    [
        lambda: SimpleNamespace(predict=cmu),
        lambda: SimpleNamespace(predict=lambda counts: (cmu(counts)[:, None], None)),
        lambda: torch.jit.script(Scriptable()),
        lambda: torch.jit.trace(Scriptable(), torch.zeros(1, 4)),
        without_spaces,
        lambda: Net(lambda logits: logits.argmax(1, keepdim=True)),
        lambda: Net(lambda logits: (logits, logits.sum(1))),
    ],
)
def test_other_libraries_conventions_work(make):
    assert cost(QUICK, make()) == OPTIMAL


def test_the_advice_for_cleanrls_agent_leads_to_its_cost():
    agent = nn.Module()
    agent.critic, agent.actor = nn.Linear(4, 1), Scriptable()
    with pytest.raises(FlowSchedError, match=r"such as: actor\.$"):
        judged(QUICK, agent)
    with pytest.raises(FlowSchedError, match="4 actions"):
        judged(QUICK, agent.critic)
    assert cost(QUICK, agent.actor) == OPTIMAL


def test_tuple_observations_and_dict_actions_work():
    half = spaces.Box(0, 5, (2,))
    env = wrappers.TransformObservation(
        single(), lambda n: (n[:2], n[2:]), spaces.Tuple([half] * 2)
    )
    env = wrappers.TransformAction(env, lambda a: a["group"], spaces.Dict(group=spaces.Discrete(4)))
    assert cost(env, lambda halves: {"group": cmu(np.concatenate(halves))}) == OPTIMAL
    with pytest.raises(FlowSchedError, match="gave a dict"):
        judged(single(), lambda counts: {"group": cmu(counts)})


def test_an_environment_that_speaks_torch_works():
    class Tensors(gym.Wrapper):
        def reset(self, **options):
            return torch.as_tensor(self.env.reset(**options)[0]), {}

        def step(self, action):
            counts, *rest = self.env.step(action.numpy())
            return torch.as_tensor(counts), *rest

    for policy in (Scriptable(), lambda counts: (counts.gt(0) * TW).argmax()):
        assert cost(Tensors(single()), policy, 640) == pytest.approx(QUICK_OPTIMUM, abs=0.1)


# Lost wrappers


def flipped():
    return wrappers.TransformObservation(single(), lambda counts: counts[::-1].copy(), None)


@pytest.mark.parametrize("norm_obs", [False, True])
@pytest.mark.slow
def test_a_sweep_keeps_a_models_wrappers(norm_obs, tmp_path, monkeypatch):
    monkeypatch.setattr(running, "run_locally", lambda cells, _: ((c, run_cell(c)) for c in cells))
    env = VecNormalize(
        DummyVecEnv([lambda: Monitor(flipped(), str(tmp_path))] * 2), norm_obs=norm_obs
    )
    model = trained(env)
    result = sweep(QUICK, policies={"mine": model}, out=tmp_path / "out")
    assert sweep(QUICK, policies={"mine": model}, out=tmp_path / "out").reused
    assert result.rows[0]["cost"] == cost(env, model) != cost(single(), model)
    assert result.rows[0]["notes"] == ""


@pytest.mark.slow
def test_all_four_commands_give_a_model_one_cost(tmp_path):
    env = VecNormalize(FlowSchedVecEnv(2, "scenario3", max_episode_steps=100, **GROUP))
    model = trained(env)
    costs = [
        sweep("scenario3", policies=model, out=tmp_path, workers=1).rows[0]["cost"],
        benchmark({"mine": model}, tasks=["scenario3"])["mine"].scores["scenario3"].cost.value,
        held_out_gaps(model, ["scenario3"]).costs[0],
    ]
    assert costs == pytest.approx([cost(env, model)] * 3)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_model_whose_workers_are_closed_is_refused():
    model = PPO("MlpPolicy", SubprocVecEnv([flipped], START_METHOD))
    model.env.close()
    with pytest.raises(FlowSchedError, match="workers are closed"):
        compare(QUICK, model)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_another_wrapper_of_a_workers_environment_is_left_out():
    def make():
        env = single()
        env.unwrapped.other = wrappers.TransformAction(env, lambda _: 0, None)
        return wrappers.TransformObservation(env, np.negative, None)

    envs = gym.vector.AsyncVectorEnv([make], context=START_METHOD)
    try:
        assert cost(envs, lambda seen: cmu(-seen)) == OPTIMAL
    finally:
        envs.close()


@pytest.mark.slow
def test_a_model_without_its_normalisation_gets_a_note(tmp_path):
    env = VecNormalize(native(2))
    model = trained(env)
    model.save(path := tmp_path / "model.zip")
    assert judged(env, path).notes == judged(env, model.policy).notes == ()
    assert "bare policy" in judged(QUICK, model.policy).notes[0]
    assert (
        "under VecNormalize"
        in judged(QUICK, lambda seen: model.predict(seen, deterministic=True)).notes[0]
    )
    assert "no such wrapper" in judged(flipped(), path).notes[0]
    assert "statistics" in judged(VecNormalize(native(2)), path).notes[0]
    assert "statistics" in str(held_out_gaps(PPO.load(path, VecNormalize(native(2))), [QUICK]))
    assert "bare policy" in str(held_out_gaps(model.policy, [QUICK]))


def test_a_policy_that_reads_an_environment_that_is_not_played_gets_a_note():
    env = single()
    env.reset()
    assert "not being played" in judged(QUICK, lambda _: cmu(env.unwrapped.action_masks())).notes[0]


@pytest.mark.slow
def test_a_checkpoint_of_rl_zoo_gets_a_note_and_a_given_environment_wins(tmp_path):
    env, record = VecNormalize(native(2)), tmp_path / "FlowSched-v0"
    model, path = trained(env), tmp_path / "rl_model_64_steps.zip"
    model.save(path)
    record.mkdir()
    later = VecNormalize(native(2))
    later.obs_rms.mean += 3
    later.save(record / "vecnormalize.pkl")
    options = GROUP | {"scenario": QUICK.to_dict(), "max_episode_steps": 200}
    (record / "config.yml").write_text(yaml.dump(OrderedDict(normalize=True, env_kwargs=options)))
    (record / "args.yml").write_text(yaml.dump(OrderedDict(env=record.name)))
    alone, given = judged(QUICK, path), judged(env, path)
    assert "the run's last ones" in alone.notes[0]
    assert (given.notes, given["mine"].cost) == ((), cost(env, model))
    assert given["mine"].cost != alone["mine"].cost


def test_an_off_policy_model_that_was_loaded_gets_no_note(tmp_path):
    trained(native(1), DQN).save(path := tmp_path / "model.zip")
    loaded = DQN.load(path, env=native(1))
    loaded.save(path)
    assert judged(QUICK, loaded).notes == judged(QUICK, path).notes == ()


def test_a_subclass_of_monitor_acts_but_logs_nothing(tmp_path):
    class Mine(Monitor):
        def step(self, action):
            return super().step(0)

    env = Mine(single(limit=20), str(tmp_path))
    before = (tmp_path / "monitor.csv").read_text()
    assert cost(env, cmu, 640) > 10
    assert ((tmp_path / "monitor.csv").read_text(), env.episode_returns) == (before, [])


def test_compare_takes_a_generalists_weights():
    path = weights.__file__.replace("weights.py", "weights.safetensors")
    result = compare(QUICK, [path, "generalist"])
    assert result.policies[0].cost == result.policies[1].cost
    assert flowsched("compare", "scenario3", "-p", path).exit_code == 0


def test_the_reward_named_cost_is_the_default_one():
    envs = single(reward="cost"), single()
    assert len({sum(e.step(0)[1] for _ in range(99)) for e in envs if e.reset(seed=0)}) == 1


def test_a_disabled_compiler_is_named(monkeypatch):
    monkeypatch.setattr("numba.config.DISABLE_JIT", 1)
    for use in (single, lambda: simulate(QUICK, "cmu")):
        with pytest.raises(FlowSchedError, match="NUMBA_DISABLE_JIT"):
            use()
