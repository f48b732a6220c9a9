"""Your own index rule, with its exact gap to the optimum.

python examples/index_rule.py
flowsched compare switching -p examples.index_rule:CrowdsFirst
"""

import numpy as np

import gym_flowsched
from gym_flowsched.envs import Views


class CrowdsFirst:
    """Prefer channels near their best, quick and dear jobs, and classes with a long queue."""

    # A score for each group, which is a (class, condition) pair. The highest are served.
    views = Views(observation="counts", action="group_scores")

    def __init__(self, scenario):
        classes, completion = scenario.group_class, scenario.per_group("completion")
        best = np.array([each.completion[-1] for each in scenario.classes])[classes]
        self.index = (completion / best) ** 2 * np.sqrt(scenario.per_group("holding_cost") * best)
        self.same_class = classes[:, None] == classes

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return self.index * (observation @ self.same_class), None


def main():
    comparison = gym_flowsched.compare("switching", [CrowdsFirst, "pi-star", "cmu"])
    print(comparison)
    return comparison


if __name__ == "__main__":
    main()
