"""Time the environments and their peers in turn, and print the ratios: `make benchmark`.

Every figure is whole `step` calls after a warm-up, with observations, rewards and autoreset. Ours
replay actions recorded from PI* on the same seed; the peers replay random ones. Each round times
everything once, and a ratio is taken within a round.
"""

import argparse
import statistics
import time
from collections.abc import Callable
from typing import Any

import envpool
import gymnasium as gym
import mobile_env  # noqa: F401  (registers its ids)
import numpy as np

from gym_flowsched import load_scenario
from gym_flowsched._util.tables import table_text
from gym_flowsched.baselines import make_baseline
from gym_flowsched.registration import EPISODE_SLOTS
from gym_flowsched.simulation import Simulator, Tracking

Timer = Callable[[], float]
"""Runs once, and returns steps a second."""

SCENARIOS = ("scenario1", "scenario6", "switching")
WARMUP_SLOTS = 5_000
COUNTS = {"observation": "counts", "action": "group_scores"}
BOTH = {"regret": True, "reward": "advantage"}


def single_timer(env: gym.Env, actions: list[Any], warmup: int) -> Timer:
    def play(some: list[Any]) -> None:
        for action in some:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    def timer() -> float:
        env.reset(seed=0)
        play(actions[:warmup])
        start = time.perf_counter()
        play(actions[warmup:])
        return (len(actions) - warmup) / (time.perf_counter() - start)

    return timer


def vector_timer(envs: Any, actions: list[Any], reset: Callable[[], Any]) -> Timer:
    def timer() -> float:
        reset()
        start = time.perf_counter()
        for action in actions:
            envs.step(action)
        return len(actions) * len(actions[0]) / (time.perf_counter() - start)

    return timer


def our_single(scenario: str, steps: int = 25_000, **options: Any) -> Timer:
    env = gym.make("FlowSched-v0", scenario=scenario, **options)
    rule, actions = make_baseline("pi-star", env), []
    observation, _ = env.reset(seed=0)
    for _ in range(steps):
        actions.append(rule.predict(observation)[0])
        observation, _, _, truncated, _ = env.step(actions[-1])
        if truncated:
            observation, _ = env.reset()
    return single_timer(env, actions, WARMUP_SLOTS)


def our_vector(scenario: str, copies: int, steps: int, **views: Any) -> Timer:
    envs = gym.make_vec("FlowSched-v0", copies, scenario=scenario, **views)
    rule, actions = make_baseline("pi-star", envs), []
    options = {"counts": settled_counts(scenario, copies)}
    observations, _ = envs.reset(seed=0, options=options)
    for _ in range(steps):
        actions.append(rule.predict(observations)[0])
        observations, *_ = envs.step(actions[-1])
    return vector_timer(envs, actions, lambda: envs.reset(seed=0, options=options))


def our_episode(scenario: str) -> Timer:
    """Places a second, over a whole episode of 256 copies under cμ with its reset."""
    envs = gym.make_vec("FlowSched-v0", 256, scenario=scenario)

    def timer() -> float:
        start = time.perf_counter()
        observations, _ = envs.reset(seed=0)
        spent = time.perf_counter() - start
        for _ in range(EPISODE_SLOTS):
            actions = observations[:, 2::4] * observations[:, 3::4]
            start = time.perf_counter()
            observations, *_ = envs.step(actions)
            spent += time.perf_counter() - start
        return EPISODE_SLOTS * actions.size / spent

    return timer


def settled_simulator(scenario: str, copies: int) -> tuple[Simulator, Any]:
    simulator = Simulator(load_scenario(scenario), copies, Tracking())
    runner = make_baseline("pi-star", simulator.scenario).runner
    simulator.seed(0)
    simulator.restart()
    simulator.run(runner, WARMUP_SLOTS)
    return simulator, runner


def settled_counts(scenario: str, copies: int) -> Any:
    """States after a warm-up under PI*, since an empty system would be cheaper to step."""
    simulator, _ = settled_simulator(scenario, copies)
    pairs = zip(simulator.world.flows["group"], simulator.world.stations["users"], strict=True)
    groups = simulator.scenario.groups
    return np.array([np.bincount(flows[:users], minlength=groups) for flows, users in pairs])


def our_compiled(scenario: str, threads: int, slots: int = 60_000) -> Timer:
    simulator, runner = settled_simulator(scenario, 64)

    def timer() -> float:
        start = time.perf_counter()
        simulator.run(runner, slots, threads)
        return simulator.copies * slots / (time.perf_counter() - start)

    return timer


def peer_single(env_id: str, steps: int) -> Timer:
    env = gym.make(env_id)
    env.action_space.seed(0)
    return single_timer(env, [env.action_space.sample() for _ in range(steps)], steps // 10)


def peer_vector(envs: Any, copies: int, steps: int) -> Timer:
    actions = np.random.default_rng(0).integers(2, size=(steps, copies))
    return vector_timer(envs, list(actions), envs.reset)


def timers() -> dict[str, Timer]:
    found = {
        "mobile-env": peer_single("mobile-small-central-v0", 110),
        "CartPole": peer_single("CartPole-v1", 33_000),
        "NumPy CartPole 256": peer_vector(gym.make_vec("CartPole-v1", 256), 256, 4000),
        "NumPy CartPole 4096": peer_vector(gym.make_vec("CartPole-v1", 4096), 4096, 1000),
        "EnvPool CartPole 256": peer_vector(
            envpool.make_gymnasium("CartPole-v1", num_envs=256), 256, 700
        ),
    }
    found |= {f"{name} 256, in places": our_episode(name) for name in ("mixed", "short-queues")}
    for scenario in SCENARIOS:
        found |= {
            f"{scenario} single": our_single(scenario),
            f"{scenario} counts 256": our_vector(scenario, 256, 2000, **COUNTS),
            f"{scenario} single, both options": our_single(scenario, **BOTH),
            f"{scenario} counts 256, both options": our_vector(
                scenario, 256, 2000, **COUNTS, **BOTH
            ),
            f"{scenario} counts 4096, both options": our_vector(
                scenario, 4096, 400, **COUNTS, **BOTH
            ),
            f"{scenario} default 256, both options": our_vector(scenario, 256, 1000, **BOTH),
            f"{scenario} counts 4096": our_vector(scenario, 4096, 400, **COUNTS),
            f"{scenario} default 256": our_vector(scenario, 256, 1000),
            f"{scenario} compiled, 1 core": our_compiled(scenario, 1),
            f"{scenario} compiled, 2 cores": our_compiled(scenario, 2),
        }
    return found


RATIOS = [
    ("single", "CartPole"),
    ("single", "mobile-env"),
    ("counts 256", "NumPy CartPole 256"),
    ("counts 4096", "NumPy CartPole 4096"),
    ("default 256", "EnvPool CartPole 256"),
    ("compiled, 1 core", "NumPy CartPole 4096"),
    ("compiled, 2 cores", "NumPy CartPole 4096"),
    ("compiled, 2 cores", "compiled, 1 core"),
    *(
        (each, f"{each}, both options")
        for each in ("single", "counts 256", "counts 4096", "default 256")
    ),
]


def spread(values: list[float]) -> str:
    form = ",.0f" if min(values) > 100 else ".2f"
    return f"{statistics.median(values):{form}} ({min(values):{form}}-{max(values):{form}})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=7)
    rounds = parser.parse_args().rounds
    found = timers()
    _warmup, *speeds = [{name: timer() for name, timer in found.items()} for _ in range(rounds + 1)]

    def ratio(scenario: str, ours: str, other: str) -> str:
        other = other if other in found else f"{scenario} {other}"
        return spread([each[f"{scenario} {ours}"] / each[other] for each in speeds])

    rows = [[name, spread([each[name] for each in speeds])] for name in found]
    print(table_text(["environment", "steps a second: median (range)"], rows), end="\n\n")
    rows = [[*pair, *(ratio(scenario, *pair) for scenario in SCENARIOS)] for pair in RATIOS]
    print(table_text(["ours", "against", *SCENARIOS], rows, left=(0, 1), width=120))
    slower = [each["short-queues 256, in places"] / each["mixed 256, in places"] for each in speeds]
    print(f"\nA place of mixed takes {spread(slower)} times as long as one of short-queues.")


if __name__ == "__main__":
    main()
