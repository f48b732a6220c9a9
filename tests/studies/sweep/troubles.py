"""Policies that misbehave in a worker. Their marks are files in the working folder."""

import os
import sys
import time
from pathlib import Path

import numpy as np
import psutil

from gym_flowsched.envs import Views


class Steady:
    """Serves the last group first. Trouble strikes on the scenario with two servers."""

    views = Views("counts", "group_scores")

    def __init__(self, scenario):
        self.is_troubled = scenario.servers == 2

    def predict(self, observation, **options):
        if self.is_troubled:
            self.trouble()
        return np.broadcast_to(np.arange(observation.shape[-1]), observation.shape), None

    def trouble(self):
        pass


class RaisesUntilMended(Steady):
    def trouble(self):
        if not Path("mended").exists():
            raise RuntimeError("not mended")


class Exits(Steady):
    def trouble(self):
        sys.exit("giving up")


class Dies(Steady):
    def trouble(self):
        psutil.Process().kill()


class DiesOnce(Steady):
    def trouble(self):
        if not Path("died").exists():
            Path("died").touch()
            psutil.Process().kill()


class HangsOnce(Steady):
    """Leaves its process's id in a file, and waits for the test to act."""

    def trouble(self):
        if not Path("hanging").exists():
            Path("hanging.new").write_text(str(os.getpid()))
            Path("hanging.new").rename("hanging")
            time.sleep(300)
