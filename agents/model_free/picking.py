"""Conditional Poisson sampling: a set of M users, in proportion to the product of their weights.

With one server that is the softmax. Unlike M draws in turn, it has no order among the picks, which
the base station ignores and which would only add noise to the policy gradient. As an action, a set
is 1 for the picks and −1 for everyone else.

`Picks` is plain torch. The kernels give the same figures faster, for training on the CPU.

Source: Chen, Dempster and Liu (1994), Weighted finite population sampling to maximize entropy.
"""

import math
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.distributions import Distribution
from torch import Tensor
from torch.nn import functional

from gym_flowsched._util.compiling import compiled, inlined
from gym_flowsched.agents.model_free.kernels import Kinds

_NEVER = -1e4
_LEAST = 1e-35
_CENTRING = 0.99
"""Just under 1, so that the scores' common level, which no pick depends on, cannot drift."""


class Picks(Distribution):
    """The distribution of the served users, from tensors by [slot, place].

    Args:
        scores: Each user's score.
        alike: How many users look like the one in each place, itself included; 0 if it is empty.
            They share the weight exp(score), so that the best kind of user is also the likeliest.
        servers: How many are picked. With no more users than that, all are.
    """

    def __init__(self, scores: Tensor, alike: Tensor, servers: int) -> None:
        super().__init__()
        self.scores, self.present, self.servers = scores, alike > 0, servers
        self._shares = self.present / alike.clamp(min=1)
        self._has_choice = self.present.sum(1) > servers
        logits = scores - alike.clamp(min=1).log()
        self._logits = torch.where(self.present, logits, _NEVER)

    def mode(self) -> Tensor:
        """Every user's score, so that the M highest are served."""
        return torch.where(self.present, squashed(self.scores), -1.0)

    def sample(self) -> Tensor:
        actions = torch.full_like(self.scores, -1.0)
        places = torch.arange(actions.shape[1], device=actions.device)
        before = torch.full_like(actions[:, :1], len(places))
        for ending_at in reversed(_sets_ending_at(self._logits.detach(), self.servers)):
            gumbel = -(-torch.rand_like(actions).clamp(min=_LEAST).log()).log()
            before = torch.where(places < before, ending_at + gumbel, -math.inf).argmax(1, True)
            actions = actions.scatter(1, before, 1.0)
        return torch.where(self.present & ((actions > 0) | ~self._has_choice[:, None]), 1.0, -1.0)

    def log_prob(self, actions: Tensor) -> Tensor:
        """That of the set which these actions serve."""
        served = torch.where(self.present, actions, -math.inf).topk(self.servers, 1).indices
        log_prob = self._logits.gather(1, served).sum(1) - self._log_total()
        return torch.where(self._has_choice, log_prob, 0.0)

    @property
    def probs(self) -> Tensor:
        """Each user's probability of being served."""
        logits = torch.where(self._has_choice[:, None], self._logits, 0.0)
        earlier = _sets_ending_at(logits, self.servers)
        later = _sets_ending_at(logits.flip(1), self.servers)[::-1]
        through = [one + other.flip(1) - logits for one, other in zip(earlier, later, strict=True)]
        probs = (torch.stack(through) - earlier[-1].logsumexp(1, keepdim=True)).exp().sum(0)
        return torch.where(self._has_choice[:, None], probs, 1.0) * self.present

    def entropy(self) -> Tensor:
        entropy = self._log_total() - (self.probs * self._logits).sum(1)
        return torch.where(self._has_choice, entropy, 0.0)

    def spread(self) -> Tensor:
        """The variance of the scores over the kinds of user, in slots that offer a choice."""
        shares = self._shares / self._shares.sum(1, keepdim=True).clamp(min=1)
        mean, square = ((shares * self.scores**power).sum(1) for power in (1, 2))
        return (square - _CENTRING * mean**2) * self._has_choice

    def _log_total(self) -> Tensor:
        return _sets_ending_at(self._logits, self.servers)[-1].logsumexp(1)

    def proba_distribution(self, scores: Tensor, alike: Tensor) -> "Picks":
        return Picks(scores, alike, self.servers)

    def proba_distribution_net(self, *args: Any, **kwargs: Any) -> Any:
        raise TypeError("the scores come from UserScoringPolicy's own actor.")

    def actions_from_params(self, scores: Tensor, alike: Tensor) -> Tensor:
        return self.proba_distribution(scores, alike).sample()

    def log_prob_from_params(self, scores: Tensor, alike: Tensor) -> tuple[Tensor, Tensor]:
        picks = self.proba_distribution(scores, alike)
        actions = picks.sample()
        return actions, picks.log_prob(actions)


def squashed(scores: Tensor) -> Tensor:
    """Within the action box, because Stable-Baselines3's clipping would make ties."""
    return scores / (10 + scores.abs())


def _sets_ending_at(logits: Tensor, servers: int) -> list[Tensor]:
    """For 1 to M picks, the log of the weight of all sets whose last pick is in each place."""
    found = [logits]
    for _ in range(servers - 1):
        # logcumsumexp, written out so that every ONNX exporter takes it.
        top = found[-1].amax(1, keepdim=True).detach()
        earlier = functional.pad((found[-1] - top).exp().cumsum(1)[:, :-1], (1, 0))
        found.append(logits + top + earlier.clamp(min=_LEAST).log())
    return found


@compiled
def draw(kinds: Kinds, scores: Any, servers: int, uniforms: Any) -> Any:
    """`Picks.sample` and its `log_prob`, from each kind's score and a uniform for each pick."""
    actions: Any = np.full(kinds.at.shape, -1, np.float32)
    log_probs, logits = np.zeros(len(actions), np.float32), _logits(kinds, scores)
    places, weights, totals = _scratch(actions.shape[1], servers)
    for slot in range(len(actions)):
        users = _list_users(kinds.at[slot], places)
        if users <= servers:
            for user in range(users):
                actions[slot, places[user]] = 1
            continue
        _weigh(kinds.at[slot], logits, places[:users], weights, totals)
        user, probability = 0, 1 / totals[0, servers]
        for left in range(servers, 0, -1):
            bar = uniforms[slot, left - 1] * totals[user, left]
            while totals[user + 1, left] > bar:
                user += 1
            actions[slot, places[user]] = 1
            probability *= weights[user]
            user += 1
        log_probs[slot] = math.log(probability)
    return actions, log_probs


@compiled
def assess(kinds: Kinds, scores: Any, servers: int, actions: Any) -> Any:
    """`Picks.log_prob` and `spread` by [figure, slot], and their slopes by [figure, kind]."""
    figures, slopes = (
        np.zeros((2, len(actions)), np.float32),
        np.zeros((2, len(scores)), np.float32),
    )
    places, weights, totals = _scratch(actions.shape[1], servers)
    earlier, logits = np.empty(servers), _logits(kinds, scores)
    for slot in range(len(actions)):
        at = kinds.at[slot]
        users = _list_users(at, places)
        if users <= servers:
            continue
        _weigh(at, logits, places[:users], weights, totals)
        earlier[:], earlier[0] = 0, 1
        for user in range(users):
            for picks in range(servers - 1, -1, -1):
                others = earlier[picks] * totals[user + 1, servers - 1 - picks]
                slopes[0, at[places[user]]] -= weights[user] * others / totals[0, servers]
                if picks:
                    earlier[picks] += weights[user] * earlier[picks - 1]
        probability = 1 / totals[0, servers]
        for _ in range(servers):
            best = -1
            for user in range(users):
                is_higher = best < 0 or actions[slot, places[user]] > actions[slot, places[best]]
                best = user if weights[user] and is_higher else best
            slopes[0, at[places[best]]] += 1
            probability, weights[best] = probability * weights[best], 0
        figures[0, slot] = math.log(probability)

        first, end, mean = at[places[0]], at[places[users - 1]] + 1, 0.0
        for kind in range(first, end):
            mean += scores[kind] / (end - first)
        for kind in range(first, end):
            slopes[1, kind] = 2 * (scores[kind] - _CENTRING * mean) / (end - first)
            figures[1, slot] += scores[kind] * slopes[1, kind] / 2
    return figures, slopes


@compiled
def _logits(kinds: Kinds, scores: Any) -> Any:
    return scores - np.log(kinds.users)


@compiled
def _scratch(places: int, servers: int) -> Any:
    return np.empty(places, np.int64), np.empty(places), np.empty((places + 1, servers + 1))


@inlined
def _list_users(at: Any, places: Any) -> int:
    users = 0
    for place in range(len(at)):
        places[users] = place
        users += at[place] >= 0
    return users


@inlined
def _weigh(at: Any, logits: Any, places: Any, weights: Any, totals: Any) -> None:
    """totals[i, m] becomes the weight of all sets of m users from the i-th on."""
    users, servers, middle = len(places), totals.shape[1] - 1, 0.0
    for place in places:
        middle += logits[at[place]] / users
    # A product of M weights has to stay within double precision.
    reach = 300 / servers
    for picks in range(servers + 1):
        totals[users, picks] = picks == 0
    for user in range(users - 1, -1, -1):
        weights[user] = math.exp(min(max(logits[at[places[user]]] - middle, -reach), reach))
        totals[user, 0] = 1
        for picks in range(1, servers + 1):
            taken = weights[user] * totals[user + 1, picks - 1]
            totals[user, picks] = totals[user + 1, picks] + taken
