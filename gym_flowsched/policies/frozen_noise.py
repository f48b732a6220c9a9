"""Detecting a policy that samples from a gSDE model and never redraws the model's noise.

Such a policy is a fixed function of the observation, so it passes the audit. But its cost is that
of one draw of the noise, and not that of the model's stochastic policy.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from gym_flowsched.policies.players import LoopPlayer
from gym_flowsched.policies.stack import Stack, library_names
from gym_flowsched.policies.state_snapshot import Snapshot

FROZEN_NOISE = (
    "the cost is that of one draw of gSDE's noise, which predict never redraws. Pass "
    "deterministic=True to predict, or call model.policy.reset_noise as training does."
)
_SLOTS = 64


def samples_frozen_noise(policy: Any, stack: Stack, new_loop: Callable[[int], LoopPlayer]) -> bool:
    """Whether its actions change with noise that it does not redraw. It is left as it was."""
    untouched = Snapshot([policy], stack.layers)
    networks = [each for each in untouched.objects.values() if _has_gsde(each)]
    if not networks:
        return False
    own_redraws: list[None] = []

    def actions(redraws: bool) -> list[Any]:
        try:
            with new_loop(1).in_force():  # which spares the user's random generators
                for network in networks if redraws else ():
                    network.reset_noise()
            for network in networks:
                vars(network)["reset_noise"] = lambda *_, **__: own_redraws.append(None)
            loop, trail = new_loop(0), []
            with loop.in_force():
                for _ in range(_SLOTS):
                    loop.play(1)
                    trail.append(np.array(loop.borrowed.copies[0].last_actions).tolist())
            return trail
        finally:
            for network in networks:
                vars(network).pop("reset_noise", None)
            untouched.restore()

    return actions(False) == actions(False) != actions(True) and not own_redraws


def _has_gsde(thing: Any) -> bool:
    is_network = "BasePolicy" in library_names(thing) and hasattr(thing, "reset_noise")
    return is_network and bool(getattr(thing, "use_sde", False))
