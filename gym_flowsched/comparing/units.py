"""Delay in seconds and a flow's throughput in Mbit/s, for a scenario with a slot length."""

import numpy as np

from gym_flowsched.metrics import Performance
from gym_flowsched.scenario import Scenario

DELAY, SPEED = "delay_seconds", "flow_throughput_mbps"


def in_user_units(
    scenario: Scenario, figures: Performance, around: Performance | None = None
) -> list[dict[str, float]]:
    """For all users, and then for each class. With `around`, `figures` are its half-widths.

    A flow's throughput is the mean size over the mean delay, and needs `mean_size_bits`.
    """
    means = around or figures
    pairs = zip((figures.total, *figures.by_class), (means.total, *means.by_class), strict=True)
    if scenario.slot_seconds is None:
        return [{} for _ in pairs]
    sizes = [each.mean_size_bits for each in scenario.classes]
    flows = np.array([each.throughput for each in means.by_class])
    rows = []
    with np.errstate(divide="ignore", invalid="ignore"):
        overall = None if None in sizes else flows @ np.array(sizes) / flows.sum()
        for bits, (own, mean) in zip([overall, *sizes], pairs, strict=True):
            rows.append({DELAY: own.delay * scenario.slot_seconds})
            if bits is not None:
                speed = np.float64(bits) / (mean.delay * scenario.slot_seconds) / 1e6
                rows[-1][SPEED] = float(speed * own.delay / mean.delay if around else speed)
    return rows
