"""Advancing copies under a policy: in compiled code if it has a `runner`, else slot by slot."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gym_flowsched.estimating.control_variates import ControlVariates
from gym_flowsched.estimating.request import Request
from gym_flowsched.policies import Actor
from gym_flowsched.simulation.tallies import Tallies
from gym_flowsched.simulation.threads import usable_cores
from gym_flowsched.values import Ledger

# Between calls of about this many place-slots, progress is shown and Ctrl-C is heard.
_WORK_PER_CALL = 2 * 10**8
_SLOTS_PER_CALL_IN_PYTHON = 256
_MOST_SAMPLE_BYTES = 2**22


class Driver:
    """`copies` may be fewer than were asked for, if the policy cannot play so many at once."""

    def __init__(
        self,
        actor: Actor,
        copies: int,
        request: Request,
        discount: float = 1.0,
        variates: ControlVariates | None = None,
        sample_gap: int = 1,
    ) -> None:
        most = actor.most_copies or copies
        self.copies = next(each for each in range(min(most, copies), 0, -1) if copies % each == 0)
        tracking = dataclasses.replace(actor.views.tracking, delays=True)
        if variates:
            fitting = _MOST_SAMPLE_BYTES // (8 * actor.scenario.groups * self.copies)
            rows = 2 ** min(max(fitting, 16).bit_length() - 1, 10)
            tracking = dataclasses.replace(tracking, sample_rows=rows, sample_gap=sample_gap)
        self._player = actor.player(self.copies, tracking, discount, request.seed, request.threads)
        self.in_force = self._player.in_force
        self._player.simulator.seed(request.seed)
        self._counted = self._player.simulator.part(0, self.copies)
        self.world = self._counted.world
        self.ledger = Ledger(self._counted, variates.tables) if variates else None
        self._runner, self._threads = actor.runner, request.threads or usable_cores()

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user's code did that control variates do not allow for."""
        return tuple(self._player.notes)

    def restart(self) -> None:
        self._player.simulator.restart()
        self._player.begin()
        if self.ledger:
            self.ledger.skip()

    def run(self, slots: int, report: Any, counts: bool = True) -> None:
        """`report` is told of the slots as they pass. Samples are read only if they count."""
        ledger = self.ledger if counts else None
        per_call = (
            1 + _WORK_PER_CALL // self.world.flows.size
            if self._runner
            else _SLOTS_PER_CALL_IN_PYTHON
        )
        per_call = min(per_call, ledger.room) if ledger else per_call
        for done in range(0, slots, per_call):
            part = min(per_call, slots - done)
            if self._runner:
                self._counted.run(
                    self._runner, part, self._threads, ledger.read if ledger else None
                )
            else:
                self._player.play(part)
                # The ledger's tables lack the states of a batch with another start.
                if ledger and not self.notes:
                    ledger.read(0, self.copies)
            if self._counted.scenario.is_batch and not self.world.stations["users"].any():
                break
            report(part)
        if self.ledger:
            self.ledger.skip()

    def tallies(self) -> Tallies:
        return Tallies.of(self.world)

    def take_delays(self) -> NDArray[np.int64]:
        """The histograms of delay and speed since the last call, by [copy, bin]."""
        delays = self.world.delays.sum(axis=1)
        self.world.delays.fill(0)
        return delays
