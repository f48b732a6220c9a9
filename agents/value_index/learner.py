"""value-index: learn the relative cost to go by TD(λ), and serve by what a departure saves.

Each round runs the present index, and fits v to λ-returns of centred temporal differences, which
is policy iteration for the mean cost. The learner knows μ, the costs, the capacities and the
arrival rates, and uses them to take the luck of arrivals and departures out of the returns. It
meets states only by simulating them.
"""

import math
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from gym_flowsched.agents.learner import AtLeastOne, Learner, Settings, Tensors
from gym_flowsched.agents.scales import service_slots
from gym_flowsched.agents.value_index import kernels
from gym_flowsched.agents.value_index.policy import ValueIndexPolicy
from gym_flowsched.errors import FlowSchedError
from gym_flowsched.scenario import Scenario
from gym_flowsched.scenario.fields import Number, Positive, Probability, Whole, must_be
from gym_flowsched.simulation import Simulator, Tracking
from gym_flowsched.simulation.tables import check_memory

_ROUNDS = 400
_COPIES = 128
_SAMPLES = 64
"""States that a copy gives in a round."""
_SAMPLES_PER_HORIZON = 16


class ValueIndexSettings(Settings):
    horizon: Annotated[Number, must_be(lambda slots: 1 <= slots <= 1e7, "from 1 to 1e7 slots")]
    """1 / (1 − λ): the slots that a return looks ahead."""
    copies: AtLeastOne = _COPIES
    restart_share: Probability = 0.125
    """Of the copies, those that begin each round in a random state."""
    width: Annotated[Whole, must_be(lambda n: 1 <= n <= 4096, "from 1 to 4096")] = 64
    learning_rate: Positive = 0.01
    """At the start. It falls to zero."""
    batch_size: AtLeastOne = 256

    @classmethod
    def defaults(cls, scenario: Scenario) -> dict[str, Any]:
        arrivals = scenario.per_class("arrival_rate").sum()
        four_arrivals = 4 / arrivals if arrivals else math.inf
        stride = _stride(min(four_arrivals, 8 * service_slots(scenario)))
        return {
            "horizon": stride * _SAMPLES_PER_HORIZON,
            "steps": _ROUNDS * _COPIES * _SAMPLES * stride,
        }


def _stride(horizon: float) -> int:
    """The slots between sampled states. Nearer ones would be almost the same."""
    return max(1, round(horizon / _SAMPLES_PER_HORIZON))


class ValueIndexLearner(Learner[ValueIndexSettings]):
    """A round follows from the seed and the stored state, so resuming changes nothing."""

    settings_type = ValueIndexSettings

    def __init__(self, scenario: Scenario, settings: ValueIndexSettings, seed: int) -> None:
        # Here, so that loading an agent does not load torch.
        from gym_flowsched.agents.value_index.fitting import ValueFit

        super().__init__(scenario, settings, seed)
        if scenario.beyond_counts:
            raise FlowSchedError(
                "value-index needs the users in each group to be the whole state, but in "
                f"{scenario.name or 'this scenario'} {scenario.beyond_counts}; use --algo ppo."
            )
        inputs = kernels.feature_count(scenario)
        check_memory(settings.copies, 16 * _SAMPLES * (inputs + settings.width))
        self._fit = ValueFit(inputs, settings.width, np.random.default_rng(seed))
        self._simulator = Simulator(scenario, settings.copies, Tracking())
        self._counts = np.tile(self._simulator.initial, (settings.copies, 1))
        self._channel_shares = [each.steady_state for each in scenario.classes]

    def advance(self) -> dict[str, float]:
        settings, stride = self.settings, _stride(self.settings.horizon)
        rng = np.random.default_rng([self.seed, self.steps_done, 1])
        features, costs = self._collect(rng, stride)
        values = self._fit.values(features)
        differences = costs[:, 1:] + values[:, 1:] - values[:, :-1]
        errors = differences - differences.mean()
        for sample in reversed(range(_SAMPLES - 1)):
            errors[:, sample] += (1 - stride / settings.horizon) * errors[:, sample + 1]
        rate = settings.learning_rate * (1 - self.steps_done / settings.steps)
        targets, spread = values[:, :-1] + errors, float(np.abs(errors).mean())
        self._fit.update(features[:, :-1], targets, spread, rate, settings.batch_size, rng)
        self.steps_done += settings.copies * _SAMPLES * stride
        return {
            "train/mean_cost": float(differences.mean() / stride),
            "train/value_error": spread,
            "train/learning_rate": rate,
        }

    def _collect(
        self, rng: np.random.Generator, stride: int
    ) -> tuple[NDArray[np.float32], NDArray[np.float64]]:
        """By [copy, sample]: a state's features, and the cost since the sample before."""
        simulator, groups = self._simulator, self.scenario.groups
        self._explore(rng)
        simulator.seed(int(rng.integers(2**63)))
        simulator.restart(None, self._counts)
        network = ValueIndexPolicy(self.scenario, self.weights()).network
        costs = np.empty((simulator.copies, _SAMPLES + 1))
        states = np.zeros((*costs.shape, groups), np.int64)
        work = kernels.workspace(network, costs.size * stride)
        burdens = np.empty(groups + len(self.scenario.classes))
        kernels.collect(
            network, work, simulator.model, simulator.world, stride, burdens, states, costs
        )
        self._counts = states[:, -1].copy()
        features = np.empty((costs.size, len(network.first)), np.float32)
        kernels.write_features(network.classes, states.reshape(-1, groups), features)
        return features.reshape(*costs.shape, -1), costs

    def _explore(self, rng: np.random.Generator) -> None:
        """Restart some copies beside the others' states, and any batch that has emptied.

        Only one class is drawn anew. With many classes, wholly random states are so crowded that
        their values would drown those of the states that matter.
        """
        scenario, counts = self.scenario, self._counts
        if scenario.is_batch:
            counts[~counts.any(axis=1)] = self._simulator.initial
        moved = int(self.settings.restart_share * len(counts))
        blocks = []
        for each, shares in zip(scenario.classes, self._channel_shares, strict=True):
            most = each.capacity if each.arrival_rate else sum(each.initial)
            users = rng.integers(most + 1, size=moved)
            if scenario.shared_channels:
                blocks.append(users[:, None] * rng.multinomial(1, shares, moved))
            else:
                blocks.append(rng.multinomial(users, shares))
        is_drawn = scenario.group_class == rng.integers(len(blocks), size=(moved, 1))
        counts[:moved] = np.where(is_drawn, np.hstack(blocks), counts[::-1][:moved])

    def weights(self) -> Tensors:
        return self._fit.weights()

    @classmethod
    def policy(
        cls, scenario: Scenario, settings: ValueIndexSettings, weights: Tensors
    ) -> ValueIndexPolicy:
        return ValueIndexPolicy(scenario, weights)

    def state(self) -> Tensors:
        return {**self._fit.state(), "counts": self._counts.copy()}

    def restore(self, state: Tensors) -> None:
        self._fit.restore(state)
        self._counts = self._simulator.checked_counts(state["counts"])
