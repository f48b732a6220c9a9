import numpy as np
import pytest

from gym_flowsched import FlowSchedError, compare, load_scenario, simulate
from gym_flowsched.baselines import class_indices, make_baseline
from gym_flowsched.baselines.flow_keys import FLOW_RULES
from gym_flowsched.baselines.inferred_indices import belief_index, estimate_indices, new_estimator
from gym_flowsched.envs import FlowSchedEnv, FunctionPolicy
from gym_flowsched.indices.gittins import gittins_table
from gym_flowsched.scenario import Size
from tests.support import random_scenario

SIZES = [
    {"kind": "deterministic"},
    {"kind": "pareto", "shape": 1.7},
    {"kind": "lognormal", "sigma": 1.2},
    {"kind": "empirical", "values": [1, 1, 1, 2, 9, 30]},
]
# A slot delivers 0.1 or 0.2 mean sizes to the first class, and 0.15 or 0.4 to the second.
RATES = load_scenario(
    {
        "slot_seconds": 1,
        "classes": [
            {"rates_bps": rates, "mean_size_bits": bits, "q_bg": 0.5, "q_gg": 0.5, "arrival": 0.1}
            | {"size": "deterministic", "capacity": 2}
            for rates, bits in (([100, 200], 1000), ([15, 40], 100))
        ],
    }
)


def costs(scenario, name, slots=40_000, **options):
    rule = make_baseline(name, scenario, **options)
    return simulate(scenario, rule, slots=slots, replications=8, warmup=0).costs


def sensing_for(name):
    return "served" if name == "whittle-belief" else "present"


def static(size, **changes):
    scenario = random_scenario(7, capacity=60, size=size, transition=[[1, 0], [0, 1]])
    return scenario.replace(completion=[0.1, 0.25], arrival=[0.02, 0.03], **changes)


@pytest.mark.parametrize(
    ("name", "feature", "order"),
    [
        ("pf", [0.1, 0.01, 0.1, 0], [3, 1, 2, 0]),
        ("maxweight", [3, 6, 20, 30], [2, 1, 0, 3]),
        ("m-lwdf", [3, 5, 2.5, 9], [3, 0, 2, 1]),
        ("best-or-finish", [0.9, 0.1, 0.9, 0.2], [2, 0, 1, 3]),
        ("shortest-remaining", [0.5, 0.1, 0.8, 0.9], [1, 2, 0, 3]),
        ("gittins", [0, 0.9, 0, 0.75], [1, 3, 2, 0]),
        ("round-robin", [4, 7, 0, 5], [1, 3, 0, 2]),
        ("fcfs", [4, 1, 9, 5], [2, 3, 0, 1]),
        ("sb:oldest", [8, 20, 2, 30], [0, 2, 3, 1]),
        ("pi-star:shortest-remaining", [0.2, 0.1, 0.8, 0.1], [0, 2, 1, 3]),
        ("pi-star:gittins", [0.8, 0.9, 0, 0.9], [0, 2, 1, 3]),
    ],
)
def test_the_order_of_a_good_and_a_bad_user_of_each_class(name, feature, order):
    rows = make_baseline("cmu", RATES).views.observe(RATES, [1, 1, 1, 1]).reshape(4, -1)
    scores, _ = make_baseline(name, RATES).predict(np.column_stack([rows, feature]).ravel())
    assert np.argsort(-scores).tolist() == order
    assert len(set(scores)) == 4
    assert np.abs(scores).max() <= 1


def test_max_rate_is_cmu_without_measured_rates():
    result = compare(random_scenario(1), ["max-rate", "cmu"])
    assert (result.method, result["cmu"].difference) == ("exact", 0)


def test_pf_averages_over_its_window():
    scenario = random_scenario(8)
    assert np.array_equal(costs(scenario, "pf:100"), costs(scenario, "pf"))
    assert not np.array_equal(costs(scenario, "pf:5"), costs(scenario, "pf"))
    with pytest.raises(FlowSchedError, match=r'features=\["throughput:5"\]'):
        make_baseline("pf:5", FlowSchedEnv(scenario, features=["throughput"]))
    with pytest.raises(FlowSchedError, match="the window is '0'"):
        make_baseline("pf:0", scenario)

    table = {"rates_bps": [1], "mean_size_bits": 100, "size": "deterministic", "initial": [1]}
    env = FlowSchedEnv({"slot_seconds": 1, "classes": [table]}, features=["throughput:5"])
    env.reset(seed=0)
    averages = [env.step(np.zeros(10))[0][4] for _ in range(9)]
    assert averages == pytest.approx(0.01 * (1 - 0.8 ** np.arange(1, 10)))


def test_random_ties_among_the_users_who_are_at_their_best_or_finishing():
    rows = make_baseline("cmu", RATES).views.observe(RATES, [1, 1, 1, 1]).reshape(4, -1)
    seen = np.tile(np.column_stack([rows, [0.9, 0.1, 0.9, 0.2]]).ravel(), (2000, 1))
    by_user, _ = make_baseline("best-or-finish:random-user", RATES).predict(seen[0])
    assert by_user[0] == by_user[1] == by_user[2] > by_user[3]
    by_class, _ = make_baseline("best-or-finish:random-class", RATES, seed=0).predict(seen)
    assert (by_class[:, 0] == by_class[:, 1]).all()
    assert (by_class[:, 0] > by_class[:, 2]).mean() == pytest.approx(0.5, abs=0.04)


@pytest.mark.parametrize("changes", [{}, {"servers": 2}, {"servers": 2, "one_per_class": True}])
@pytest.mark.parametrize("name", [*FLOW_RULES, "pf:7", "sb-window:7:oldest", "pi-star:gittins"])
def test_the_compiled_run_follows_the_same_path_as_predict(name, changes):
    scenario = random_scenario(8, conditions=3, size=SIZES[1], sensing=sensing_for(name), **changes)
    rule = make_baseline(name, scenario)
    stepped = FunctionPolicy(lambda seen: rule.predict(seen)[0], rule.views, batched=True)
    stepped.memoryless = True  # the audit would take most of the time
    runs = [simulate(scenario, each, slots=6400, warmup=0).costs for each in (rule, stepped)]
    assert np.array_equal(*runs)


@pytest.mark.parametrize("size", ["geometric", *SIZES], ids=str)
def test_shortest_remaining_is_best_on_every_path_with_static_channels(size):
    scenario = static(size, holding_cost=1, capacity=500)
    best = costs(scenario, "shortest-remaining")
    for name in ("pi-star", "gittins", "fcfs", "round-robin", "pf", "maxweight", "best-or-finish"):
        assert (best <= costs(scenario, name)).all(), name
    assert best.mean() < costs(scenario, "random").mean()


@pytest.mark.parametrize("discount", [0, 0.9, 1])
def test_gittins_is_cmu_for_geometric_sizes(discount):
    for scenario in (static("geometric"), random_scenario(9), load_scenario("scenario2")):
        assert np.array_equal(costs(scenario, "gittins", discount=discount), costs(scenario, "cmu"))


@pytest.mark.parametrize("discount", [0.95, 1])
@pytest.mark.parametrize("work", [0.0004, 0.03, 0.7])
@pytest.mark.parametrize("size", SIZES, ids=str)
def test_the_gittins_index_is_the_best_ratio_over_all_stopping_times(size, work, discount):
    distribution = Size(**size)
    attained, index = gittins_table(distribution, work, discount)
    for knot in np.searchsorted(attained, [0, 0.2, 0.35, 0.9, 2.5], side="right") - 1:
        slots = np.arange(round(20 / work))
        left = distribution.survival(attained[knot] + work * slots)
        weights = discount ** slots[:-1]
        ratios = np.cumsum(weights * -np.diff(left)) / np.cumsum(weights * left[:-1])
        assert index[knot] == pytest.approx(ratios.max(), rel=1e-9 if work > 0.01 else 5e-3)


@pytest.mark.parametrize("size", SIZES[1:], ids=str)
def test_gittins_beats_the_other_rules_that_do_not_know_sizes(size):
    scenario = static(size)
    gittins = costs(scenario, "gittins", 400_000).mean()
    assert all(gittins < costs(scenario, n, 400_000).mean() for n in ("cmu", "fcfs", "round-robin"))


@pytest.mark.parametrize("discount", [0.9, 1])
@pytest.mark.parametrize(
    "sensing", ["present", {"kind": "delayed", "delay": 0}, {"kind": "noisy", "error": 0}], ids=str
)
def test_with_nothing_hidden_a_belief_rule_is_the_plain_one(sensing, discount):
    for plain in (random_scenario(10, conditions=4), static("geometric")):
        for rule in ("pi-star", "cmu"):
            believed = costs(plain.replace(sensing=sensing), f"{rule}-belief", discount=discount)
            assert np.array_equal(believed, costs(plain, rule, discount=discount))


def test_the_belief_index_is_the_price_at_which_serving_breaks_even():
    scenario, beta = random_scenario(11, classes=1, conditions=4, holding_cost=1), 0.9
    completion, transition = scenario.per_group("completion"), scenario.classes[0].transition
    margins = make_baseline("pi-star-belief", scenario, discount=beta)._tables.margins
    for belief in np.random.default_rng(0).dirichlet([0.5] * 4, 5):
        price, cost_to_go = belief_index.py_func(margins, 0, belief), np.zeros(4)
        for _ in range(400):
            waiting = 1 + beta * (transition @ cost_to_go)
            cost_to_go = np.minimum(waiting, price + (1 - completion) * waiting)
        assert belief @ (completion * waiting) == pytest.approx(price)


def test_beliefs_beat_stale_readings():
    assert (
        costs("served-only", "pi-star-belief", 10**5) < costs("served-only", "pi-star", 10**5)
    ).all()


@pytest.mark.parametrize("discount", [0.9, 1.0])
@pytest.mark.parametrize("rule", ["pi-star", "pi-ss", "sb"])
def test_a_long_window_gives_the_true_indices(rule, discount):
    scenario = load_scenario("many-conditions")
    space = new_estimator(6)
    true = class_indices(scenario, rule=rule, discount=discount)
    for user_class, expected in zip(scenario.classes, true, strict=True):
        counts, size = np.zeros((6, 6), np.float32), user_class.conditions
        counts[:size, :size] = 1e6 * user_class.steady_state[:, None] * user_class.transition
        completion = np.array(user_class.completion)
        estimate_indices(
            space, counts.ravel(), completion, discount, rule == "pi-star", rule == "sb"
        )
        assert space.estimates[:size] == pytest.approx(expected.index, rel=1e-3)


@pytest.mark.parametrize("rule", ["pi-star", "pi-ss", "sb"])
def test_a_longer_window_comes_closer_to_the_rule_that_knows(rule):
    scenario = random_scenario(12, conditions=3)
    known = costs(scenario, rule)
    short, long = (np.abs(costs(scenario, f"{rule}-window:{w}") - known).mean() for w in (2, 9999))
    assert long < short / 2


def test_a_window_rule_takes_its_environments_window():
    env = FlowSchedEnv("scenario1", features=["history:30", "age"])
    assert make_baseline("sb-window", env).views == env.views
    assert make_baseline("sb-window:7", "scenario1").views.features == ("history:7",)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("pf", {}, r'features=\["throughput"\]'),
        ("gittins:oldest", {"features": ["age"]}, r'features=\["age", "attained"\]'),
        ("sb-window:50", {"features": ["history:30"]}, "history:50"),
        ("fcfs", {"observation": "counts"}, 'observation="users"'),
        ("fcfs", {"features": ["age"], "action": "group"}, 'action="scores"'),
    ],
)
def test_a_rule_names_the_option_that_it_needs(name, options, message):
    with pytest.raises(FlowSchedError, match=message):
        make_baseline(name, FlowSchedEnv("scenario1", **options))


def test_a_rule_that_would_see_a_hidden_channel_is_refused():
    with pytest.raises(FlowSchedError, match=r'pf cannot run here.*sensing = "present"'):
        make_baseline("pf", random_scenario(1, sensing="none"))


@pytest.mark.parametrize("name", FLOW_RULES)
def test_degenerate_channels_give_finite_scores(name, monkeypatch):
    monkeypatch.setattr("gym_flowsched.indices.whittle_belief._LONGEST_WAIT", 100)
    tables = [
        {"completion": [0, 1], "q_bg": 1, "q_gg": 0, "arrival": [0.1, 0.1]},
        {"completion": [0.2, 0.2], "q_bg": 0, "q_gg": 0.5, "arrival": [0.1, 0.1]},
        {"completion": [0], "initial": [1]},
        {"completion": [0.1, 0.3, 0.3], "transition": np.eye(3).tolist(), "initial": [1, 1, 1]}
        | {"holding_cost": 0},
    ]
    scenario = load_scenario({"classes": tables, "sensing": sensing_for(name)})
    rule = make_baseline(name, scenario)
    env = FlowSchedEnv(scenario, features=rule.views.features)
    observation, _ = env.reset(seed=0)
    for _ in range(100):
        action, _ = rule.predict(observation)
        assert env.action_space.contains(action)
        observation, *_ = env.step(action)
