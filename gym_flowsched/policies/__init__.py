"""From any object that counts as a policy, and any environment around it, to an `Actor`."""

from gym_flowsched.policies.actor import Actor, NoExactCostError, as_actor
from gym_flowsched.policies.borrowed_wrappers import OWN_START
from gym_flowsched.policies.players import Player
from gym_flowsched.policies.saved import is_saved, open_saved
from gym_flowsched.policies.stack import Stack, WrapperPickler, is_environment

__all__ = [
    "OWN_START",
    "Actor",
    "NoExactCostError",
    "Player",
    "Stack",
    "WrapperPickler",
    "as_actor",
    "is_environment",
    "is_saved",
    "open_saved",
]
