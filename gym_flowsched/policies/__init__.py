"""From any object that counts as a policy, and any environment around it, to an `Actor`."""

from gym_flowsched.policies.actor import Actor, NoExactCostError, as_actor
from gym_flowsched.policies.players import Player
from gym_flowsched.policies.saved import is_saved, open_saved
from gym_flowsched.policies.stack import Stack, is_environment

__all__ = [
    "Actor",
    "NoExactCostError",
    "Player",
    "Stack",
    "as_actor",
    "is_environment",
    "is_saved",
    "open_saved",
]
