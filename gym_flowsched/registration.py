"""The Gymnasium ids. A change to an id's dynamics or spaces needs a new `-vN`."""

import gymnasium

EPISODE_SLOTS = 10_000

SCENARIO_OF_ID = {f"FlowSched-Scenario{number}-v0": f"scenario{number}" for number in range(1, 7)}


def register_environments() -> None:
    for env_id, scenario in {"FlowSched-v0": "scenario1", **SCENARIO_OF_ID}.items():
        gymnasium.register(
            env_id,
            entry_point="gym_flowsched.envs.single:FlowSchedEnv",
            vector_entry_point="gym_flowsched.envs.vector:FlowSchedVectorEnv",
            max_episode_steps=EPISODE_SLOTS,
            kwargs={"scenario": scenario},
        )
