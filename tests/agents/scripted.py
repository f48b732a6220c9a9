"""A learner that follows a script, for testing everything around learning."""

import signal

import numpy as np

from gym_flowsched import train
from gym_flowsched.agents import Learner, Settings, register_learner
from gym_flowsched.envs import FunctionPolicy, Views
from tests.support import random_scenario

SMALL = random_scenario(0)


class ScriptedSettings(Settings):
    steps: int = 10
    signs: tuple[float, ...] = (1.0,)
    """By step, the last for ever: 1 is the cμ rule, and −1 its opposite."""


class Scripted(Learner):
    settings_type = ScriptedSettings
    stop_at = None
    stop = staticmethod(lambda: signal.raise_signal(signal.SIGINT))

    def __init__(self, scenario, settings, seed):
        super().__init__(scenario, settings, seed)
        self.advances = 0

    def advance(self):
        self.advances += 1
        if self.advances == self.stop_at:
            self.stop()
        self.steps_done += 1
        return {"train/advances": self.advances}

    def weights(self):
        sign = self.settings.signs[min(self.advances, len(self.settings.signs) - 1)]
        return {"sign": np.array([sign])}

    @classmethod
    def policy(cls, scenario, settings, weights):
        scores = (
            weights["sign"] * scenario.per_group("completion") * scenario.per_group("holding_cost")
        )
        views = Views("counts", "group_scores")
        policy = FunctionPolicy(lambda counts: scores + 0 * counts, views, batched=True)
        policy.memoryless = True
        return policy

    def state(self):
        return {"advances": np.array(self.advances)}

    def restore(self, state):
        self.advances = int(state["advances"])


register_learner("scripted", Scripted)


def train_scripted(out, scenario=SMALL, **options):
    return train(scenario, out=out, **{"algo": "scripted", "check_slots": 20_000, **options})
