import numpy as np
import pytest

from gym_flowsched import FlowSchedError, exact
from tests.exact.dense import Dense
from tests.support import random_scenario


@pytest.mark.parametrize("arrivals", ["exclusive", "bernoulli", "poisson"])
def test_value_iteration_on_the_arrays_finds_the_optimum(arrivals):
    scenario = random_scenario(0, capacity=2, servers=2, arrivals=arrivals, initial=[1, 0])
    mdp = exact.export_mdp(scenario)
    firsts = np.searchsorted(mdp.states, np.arange(len(mdp.start)))
    values = np.zeros(len(mdp.start))
    for _ in range(150):
        values = np.minimum.reduceat(mdp.costs + 0.8 * (mdp.transitions @ values), firsts)
    assert 0.2 * mdp.start @ values == pytest.approx(Dense(scenario).optimum(0.8))
    assert mdp.transitions.sum(axis=1) == pytest.approx(1)
    assert (mdp.served[mdp.actions] <= mdp.counts[mdp.states]).all()
    assert (mdp.start @ mdp.counts).tolist() == [1, 0, 1, 0]


def test_a_large_matrix_is_refused():
    with pytest.raises(FlowSchedError, match="raise max_entries"):
        exact.export_mdp(random_scenario(0, capacity=25))
