"""What a rendered frame shows: the slot just played, with who was served in it."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from gym_flowsched.simulation import Simulator
from gym_flowsched.simulation.tallies import Tallies

MAX_USERS_SHOWN = 20
MAX_CLASSES_SHOWN = 16


@dataclass(frozen=True)
class User:
    condition: int
    served: bool
    completed: bool


@dataclass(frozen=True)
class Row:
    """A class, with its users oldest first."""

    name: str
    capacity: int
    conditions: int
    users: list[User]

    @property
    def shown(self) -> list[User]:
        """As many as fit, the served ones among them."""
        by_need = sorted(range(len(self.users)), key=lambda index: not self.users[index].served)
        return [self.users[index] for index in sorted(by_need[:MAX_USERS_SHOWN])]

    @property
    def occupancy(self) -> str:
        return f"{len(self.users)}/{self.capacity}"


@dataclass(frozen=True)
class Scene:
    heading: str
    rows: list[Row]


def scene_of(simulator: Simulator, copy: int, before: tuple[NDArray[Any], ...] | None) -> Scene:
    """`before` holds the stations and flows as they were before the last step, if there was one."""
    scenario, world = simulator.scenario, simulator.world
    now = world.stations[copy]
    stations, flows = before if before and now["slot"] else (world.stations, world.flows)
    station = stations[copy]
    present = world.flows[copy, : now["users"]]
    served_at = dict(zip(present["key"].tolist(), present["served_at"].tolist(), strict=True))
    rows = [Row(each.name, each.capacity, each.conditions, []) for each in scenario.classes]
    classes, conditions = scenario.group_class, scenario.group_condition
    for flow in sorted(flows[copy, : station["users"]], key=lambda f: (f["arrived_at"], f["key"])):
        completed = int(flow["key"]) not in served_at
        served = completed or served_at[int(flow["key"])] == station["slot"]
        user = User(int(conditions[flow["group"]]), bool(served), completed)
        rows[classes[flow["group"]]].users.append(user)
    cost = Tallies.of(world).total_costs(scenario)[copy].sum()
    heading = f"slot {station['slot']:,}   cost {cost:,.0f}   mean {cost / max(now['slot'], 1):.2f}"
    if len(rows) > MAX_CLASSES_SHOWN:
        heading += f"   {MAX_CLASSES_SHOWN} of {len(rows)} classes"
    return Scene(heading, rows[:MAX_CLASSES_SHOWN])
