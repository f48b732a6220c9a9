"""Measure how far costs under the Markov chain of `fading` are from those under Clarke's fading.

Both are simulated on the same arrivals and sizes, so their difference has a narrow interval.
"""

import argparse

from gym_flowsched import Scenario, load_scenario, simulate
from gym_flowsched._util.tables import table_text, with_interval
from gym_flowsched.comparing import resolve_policy
from gym_flowsched.simulation import mean_interval

POLICIES = ("pi-star", "pf")


def manuals_cell(conditions: int = 3, walking_kmh: float = 3) -> Scenario:
    """The scenario of docs/radio.md."""
    radio = {"carrier_ghz": 2, "bandwidth_mhz": 10, "conditions": conditions}
    classes = [
        {
            "fading": radio | {"snr_db": snr_db, "speed_kmh": speed_kmh},
            "mean_size_bits": bits,
            "arrival_per_second": flows,
        }
        for snr_db, speed_kmh, bits, flows in ((15, walking_kmh, 4e6, 3), (5, 60, 1e6, 7))
    ]
    return load_scenario({"slot_seconds": 0.001, "classes": classes})


def row(scenario: Scenario, policy: str, slots: int) -> list[str]:
    chain, clarke = (
        simulate(each, resolve_policy(policy, each), slots=slots, control_variates=False).costs
        for each in (scenario, scenario.replace(replay="clarke"))
    )
    excess = 100 * (chain - clarke) / clarke.mean()
    return [policy, *(with_interval(*mean_interval(each)) for each in (chain, clarke, excess))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slots", type=int, default=100_000_000, help="for each cost")
    slots = parser.parse_args().slots
    scenarios = {
        "cell.toml": manuals_cell(),
        "with walkers at 0.5 km/h": manuals_cell(walking_kmh=0.5),
        "with 8 conditions": manuals_cell(conditions=8),
        "macro-cell": load_scenario("macro-cell"),
    }
    rows = [
        [name, *row(scenario, policy, slots)]
        for name, scenario in scenarios.items()
        for policy in POLICIES
    ]
    header = ["scenario", "policy", "chain", "Clarke", "chain's excess (%)"]
    print(table_text(header, rows, left=(0, 1), width=100))


if __name__ == "__main__":
    main()
