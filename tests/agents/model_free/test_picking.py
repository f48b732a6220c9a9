"""The distribution of the served users against an enumeration, and compiled against plain."""

from itertools import combinations

import numpy as np
import pytest
import torch

from gym_flowsched.agents.model_free import UserScoringPolicy, policy
from gym_flowsched.agents.model_free.picking import Picks
from gym_flowsched.envs.sb3 import FlowSchedVecEnv
from tests.support import random_scenario


def visited(servers=1, features=(), scenario=None):
    """An untrained policy with clear preferences, and 40 observations."""
    torch.manual_seed(0)
    scenario = scenario or random_scenario(0, conditions=3, servers=servers, arrivals="poisson")
    env = FlowSchedVecEnv(40, scenario.replace(load=0.9), features=features)
    env.seed(0), env.reset()
    for _ in range(50):
        observations = env.step(np.zeros((40, scenario.places)))[0]
    network = UserScoringPolicy(env.observation_space, env.action_space, lambda _: 0.01)
    torch.nn.init.normal_(network.actor[-1].weight, std=0.3)
    return network, torch.from_numpy(observations)


@pytest.mark.parametrize("servers", [1, 2, 3])
def test_a_sets_probability_follows_the_product_of_its_weights(servers):
    scores, alike = torch.tensor([[0.5, 0.5, 9, -1, 2, 0.2]]), torch.tensor([[2.0, 2, 0, 1, 1, 1]])
    sets = [*combinations([0, 1, 3, 4, 5], servers)]
    members = np.array([np.isin(range(6), each) for each in sets])
    weights = np.array([(scores.exp() / alike)[0, list(each)].prod() for each in sets])
    true = weights / weights.sum()
    picks = Picks(scores.expand(len(sets), -1), alike.expand(len(sets), -1), servers)
    np.testing.assert_allclose(picks.log_prob(torch.tensor(2.0 * members - 1)).exp(), true, 1e-5)
    np.testing.assert_allclose(picks.probs[0], true @ members, atol=1e-5)
    assert picks.entropy()[0] == pytest.approx(-true @ np.log(true), abs=1e-4)


@pytest.mark.parametrize("servers", [1, 3])
def test_both_samplers_follow_the_probabilities(servers):
    network, observations = visited(servers)
    many = observations.repeat(1000, 1)
    with torch.no_grad():
        picks = network.get_distribution(many)
        compiled, _, log_probs = network(many)
        np.testing.assert_allclose(log_probs, picks.log_prob(compiled), atol=1e-4)
        for actions in (compiled, picks.sample()):
            served = (actions > 0).float()
            assert (served.sum(1) == picks.present.sum(1).clamp(max=servers)).all()
            np.testing.assert_allclose(
                served.view(1000, 40, 6).mean(0), picks.probs[:40], atol=0.07
            )


@pytest.mark.parametrize(("servers", "features"), [(1, ()), (2, ("age", "throughput", "idle"))])
def test_the_compiled_path_gives_plain_torchs_figures_and_gradients(servers, features, monkeypatch):
    network, observations = visited(servers, features)
    actions, weights = torch.rand(40, 6), torch.randn(3, 40)

    def figures():
        values, *others = network.evaluate_actions(observations, actions)
        found = torch.stack([values[:, 0], *others])
        gradients = torch.autograd.grad((weights * found).sum(), [*network.parameters()])
        return found, *gradients, network._predict(observations, deterministic=True)

    compiled = figures()
    monkeypatch.setattr(policy, "suits_kernels", lambda _: False)
    torch.testing.assert_close(compiled, figures(), atol=1e-4, rtol=1e-3)
    assert (compiled[0][1] < -0.1).sum() > 10
