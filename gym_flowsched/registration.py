"""The Gymnasium ids. A change to an id's dynamics or spaces needs a new `-vN`."""

import gymnasium

EPISODE_SLOTS = 10_000

SUITE_IDS = {
    **{f"scenario{number}": f"FlowSched-Scenario{number}-v0" for number in range(1, 7)},
    "two-servers": "FlowSched-TwoServers-v0",
    "five-classes": "FlowSched-FiveClasses-v0",
    "eight-servers": "FlowSched-EightServers-v0",
    "many-conditions": "FlowSched-ManyConditions-v0",
    "heavy-tails": "FlowSched-HeavyTails-v0",
    "delayed-reading": "FlowSched-DelayedReading-v0",
    "served-only": "FlowSched-ServedOnly-v0",
}
"""The id of each built-in scenario that is a task of the benchmark."""


def register_environments() -> None:
    for scenario, env_id in [("scenario1", "FlowSched-v0"), *SUITE_IDS.items()]:
        gymnasium.register(
            env_id,
            entry_point="gym_flowsched.envs.single:FlowSchedEnv",
            vector_entry_point="gym_flowsched.envs.vector:FlowSchedVectorEnv",
            max_episode_steps=EPISODE_SLOTS,
            kwargs={"scenario": scenario},
        )
