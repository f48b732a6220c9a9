"""Your own index rule, with its exact gap to the optimum.

python examples/index_rule.py
flowsched benchmark -p examples.index_rule:GoodChannelsFirst
"""

import numpy as np

import gym_flowsched
from gym_flowsched.comparing import comparison_text
from gym_flowsched.envs import Views


class GoodChannelsFirst:
    """The cμ rule, weighted by the square of how near a channel is to its best."""

    # A score for each group, which is a (class, condition) pair. The highest are served.
    views = Views(observation="counts", action="group_scores")

    def __init__(self, scenario):
        completion = scenario.per_group("completion")
        best = np.array([each.completion[-1] for each in scenario.classes])[scenario.group_class]
        self.index = scenario.per_group("holding_cost") * completion * (completion / best) ** 2

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.broadcast_to(self.index, observation.shape), None


def main():
    scenario = gym_flowsched.load_scenario("scenario6")
    comparison = gym_flowsched.compare(scenario, [GoodChannelsFirst(scenario), "pi-star", "cmu"])
    print(comparison_text(comparison))
    return comparison


if __name__ == "__main__":
    main()
