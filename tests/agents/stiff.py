"""Small scenarios whose costs and time scales lie orders of magnitude apart."""

from gym_flowsched import load_scenario


def _scenario(*rows):
    keys = ("holding_cost", "completion", "q_bg", "q_gg", "arrival", "blocking_cost")
    classes = [dict(zip(keys, row, strict=True), capacity=8) for row in rows]
    return load_scenario({"classes": classes})


STIFF = _scenario(
    (0.1, [0.0002, 0.0005], 0.01, 0.9, [8e-5, 4e-5], 8000),
    (1, [0.2, 0.28], 0.6, 0.8, [0.03, 0.1], 200),
)
LONG_FADES = _scenario(
    (10, [0.002, 0.01], 0.004, 0.99, [0.001, 0.001], 30_000),
    (1, [0.1, 0.3], 0.3, 0.6, [0.05, 0.05], 150),
)
