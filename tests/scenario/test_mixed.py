import numpy as np

from gym_flowsched import exact
from gym_flowsched.scenario import draw_mixed, held_out_scenarios


def test_drawn_and_held_out_scenarios_share_one_layout_and_all_differ():
    rng = np.random.default_rng(0)
    scenarios = [*held_out_scenarios(), *(draw_mixed(rng) for _ in range(50))]
    layouts = {
        (each.servers, *each.per_class("conditions"), *each.per_class("capacity"))
        for each in scenarios
    }
    assert layouts == {(1, 2, 2, 10, 10)}
    assert len({each.classes for each in scenarios}) == 100
    assert all(0.64 < each.load < 0.86 for each in scenarios)


def test_a_seed_repeats_its_draw():
    assert draw_mixed(np.random.default_rng(3)) == draw_mixed(np.random.default_rng(3))


def test_leaving_a_class_full_costs_far_more_than_the_optimum():
    for scenario in held_out_scenarios()[:5]:
        left_full = min(
            each.holding_cost * each.capacity + each.blocking_cost * each.arrival_rate
            for each in scenario.classes
        )
        assert left_full > 1.2 * exact.solve(scenario).cost
