"""`simulate`: one policy's Monte Carlo estimates, with confidence intervals."""

import dataclasses

from gym_flowsched.comparing.aliases import PolicyLike
from gym_flowsched.comparing.policy_lookup import bind_policy
from gym_flowsched.comparing.scenario_or_env import load_setting
from gym_flowsched.envs import Views
from gym_flowsched.envs.aliases import ScenarioOrEnv
from gym_flowsched.estimating import Request, estimate_policies
from gym_flowsched.simulation import Estimate


def simulate(
    scenario: ScenarioOrEnv,
    policy: PolicyLike,
    *,
    slots: int | None = None,
    seed: int = 0,
    discount: float = 1.0,
    replications: int | None = None,
    warmup: int | None = None,
    threads: int | None = None,
    progress: bool = False,
    precision: float | None = None,
    control_variates: bool = True,
    deterministic: bool = True,
    views: Views | None = None,
) -> Estimate:
    """Estimate one policy's cost, delay, blocking and throughput, with 95% intervals.

    With one seed and the same `slots`, every policy gets the same arrivals, sizes and channels
    (common random numbers), so `one.minus(other)` is a paired difference.

    Args:
        scenario: A scenario, an environment's id, or your own environment with its wrappers.
        policy: Anything that `compare` takes as a policy.
        slots: The slots to measure in all. With `precision`, the most to measure.
        seed: Fixes every random number, those of a stochastic model too.
        discount: β from 0 to 1. With 1, the cost is the mean per slot, or a batch's total.
        replications: The independent runs or episodes; by default 64 runs.
        warmup: The slots left out at the start of each run; by default, enough to settle.
        threads: For a compiled policy; by default all cores. It never changes a result.
        progress: Show a progress bar, if at a terminal.
        precision: Simulate until the interval is within this share of the cost: 0.01 is ±1%.
        control_variates: False gives the plain mean, which does not lean on the model's equations.
        deterministic: False judges a model's stochastic policy.
        views: The observation and action of a policy that does not state its own.

    Example:
        ```python
        estimate = simulate("five-classes", "pi-star", precision=0.01)
        print(f"{estimate.cost:.2f} ± {estimate.half_width:.2f}")
        ```
    """
    request = Request(
        slots, precision, seed, discount, replications, warmup, control_variates, threads, progress
    )
    setting = load_setting(scenario, views)
    actor = bind_policy(policy, setting, discount, views, deterministic)
    (result,) = estimate_policies([actor], request)
    notes = (*actor.notes, *setting.scenario.notes)
    return dataclasses.replace(result, warnings=(*result.warnings, *notes))
