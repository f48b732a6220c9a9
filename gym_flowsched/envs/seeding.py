"""Gymnasium's `np_random` for environments whose random numbers are not NumPy's."""

import secrets
from typing import Any

import numpy as np
from gymnasium.utils import seeding

from gym_flowsched.envs.stepper import Seed
from gym_flowsched.simulation.simulator import checked_seed


class FollowsNpRandom:
    """`np_random_seed` repeats a run, and a new `np_random` seeds the next reset."""

    _np_random: np.random.Generator | None
    _np_random_seed: int | None

    def _start_seeding(self) -> None:
        # Gymnasium's own random seed has 128 bits, which the simulator does not take.
        self._np_random, self._np_random_seed = seeding.np_random(secrets.randbits(64))
        self._followed: np.random.Generator | None = None

    def _seed_for_reset(self, seed: Any) -> Seed | None:
        if np.ndim(seed) == 0 and seed is not None:
            seed = checked_seed(seed)
            self._np_random, self._np_random_seed = seeding.np_random(seed)
        elif seed is None and self._np_random and self._np_random is not self._followed:
            seed = self._np_random_seed
            if seed is None or not 0 <= seed < 2**64:
                seed = int(self._np_random.integers(2**63))
        self._followed = self._np_random
        return seed
