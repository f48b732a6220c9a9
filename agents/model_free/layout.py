"""What the spaces say about "users" observations: each class's places, and the servers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from gym_flowsched.envs.views import BASE_COLUMNS, ORIGIN
from gym_flowsched.errors import FlowSchedError

PRESENT, CONDITION, COMPLETION, HOLDING_COST, FIRST_FEATURE = range(len(BASE_COLUMNS) + 1)

_ADVICE = (
    "The model-free parts scale their own inputs, so use no wrapper that changes observations, "
    "such as VecFrameStack or VecNormalize (give that one norm_obs=False)."
)
_LONG_AGO = 1e4


def shows_users(space: spaces.Space[Any]) -> bool:
    """Whether this is one of our environments' own spaces of "users" observations."""
    origin = getattr(space, ORIGIN, {})
    return "places" in origin and origin["views"][0] == "users"


class Layout:
    """`places` and `servers` are needed only where the space does not state them."""

    def __init__(
        self,
        space: spaces.Space[Any],
        places: Sequence[int] | None = None,
        servers: int | None = None,
    ) -> None:
        origin = getattr(space, ORIGIN, {})
        if places is not None:
            places = np.ravel(places).tolist()
        self.places = np.array(_checked("places", places, origin) or [], np.int64)
        self.servers: int = _checked("servers", servers, origin) or 1
        high = _row_bounds(space, self.places)
        self.width, self.conditions = len(high), int(high[CONDITION]) + 1
        self.place_class = np.repeat(np.arange(len(self.places)), self.places)
        self.draws_scenarios = bool(high[HOLDING_COST] == np.finfo(np.float32).max)
        """Only an environment that draws its scenarios has no bound on the holding cost."""
        features = origin["views"][2] if origin else ()
        self._idle = features.index("idle") if {"age", "idle"} <= {*features} else None

    def rows(self, observations: Any) -> Any:
        """An array or a tensor, by [slot, place, column]."""
        return observations.reshape(-1, len(self.place_class), self.width)

    def dated(self, rows: Any) -> Any:
        """The rows with `age` and `idle` as one column: the age of the user's last reading.

        A user who was never served has no reading, which is as good as a very old one.
        """
        if self._idle is None:
            return rows
        age, idle = FIRST_FEATURE, FIRST_FEATURE + self._idle
        dated = rows[..., [column for column in range(self.width) if column != age]]
        is_unread = (rows[..., idle] == rows[..., age]) * rows[..., PRESENT]
        dated[..., idle - 1] += _LONG_AGO * is_unread
        return dated

    def check(self, observations: Any) -> None:
        """Normalising keeps the space as it was, and shows only in the numbers."""
        present = self.rows(observations)[..., PRESENT]
        if not (present.min() >= 0 and present.max() <= 1):
            raise FlowSchedError(
                f"the observations are not the environment's own: the column `present` goes from "
                f"{present.min():.3g} to {present.max():.3g}, and not from 0 to 1. {_ADVICE}"
            )


def _checked(name: str, given: Any, origin: dict[str, Any]) -> Any:
    stated = origin.get(name, given)
    if given is not None and given != stated:
        meaning = "each class's capacity" if name == "places" else "its number of servers"
        raise FlowSchedError(
            f"{name} is {given}, but the environment has {stated} ({meaning}); leave {name} out."
        )
    return stated


def _row_bounds(space: spaces.Space[Any], places: NDArray[np.int64]) -> NDArray[Any]:
    """The upper bound of each column, if the space is one row for each of these places."""
    total, origin = int(places.sum()), getattr(space, ORIGIN, None)
    is_flat = isinstance(space, spaces.Box) and space.high.ndim == 1
    if is_flat and total and places.min() > 0 and (not origin or origin["views"][0] == "users"):
        high = space.high  # type: ignore[attr-defined]
        row = high[: high.size // total]
        fits = len(row) >= FIRST_FEATURE and np.array_equal(np.tile(row, total), high)
        if fits and row[PRESENT] == 1 and (origin or not _is_stacked(row)):
            return row
    raise FlowSchedError(
        'the observations are not those of observation="users", with one row for each place '
        f"(each class's capacity). {_ADVICE}"
    )


def _is_stacked(row: NDArray[Any]) -> bool:
    """Whether these bounds are a narrower row's several times, as frame stacking leaves them."""
    return any(
        np.array_equal(row, each)
        for frames in range(2, len(row) // FIRST_FEATURE + 1)
        for each in (row[::frames].repeat(frames), np.tile(row[: len(row) // frames], frames))
    )
