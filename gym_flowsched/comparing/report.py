"""A comparison as text for people."""

import math

from gym_flowsched._util.tables import number, paragraph, table_text, with_interval
from gym_flowsched.comparing.limits import limited_figure, meets
from gym_flowsched.comparing.records import ComparisonFigures, Mixture, PolicyResult
from gym_flowsched.comparing.units import DELAY, SPEED, in_user_units
from gym_flowsched.metrics import Metrics, Performance
from gym_flowsched.scenario import Limit, Scenario
from gym_flowsched.simulation import Estimate
from gym_flowsched.simulation.estimates import megabits_a_second

_SERVICE = ("delay", "blocking", "throughput")
_VERDICTS = {True: "yes", False: "no", None: "cannot tell"}
_HALF_A_BIN = 0.0055


def comparison_text(comparison: ComparisonFigures, by_class: bool = False) -> str:
    """Tables that fit 80 columns, under a heading and above the notes."""
    is_exact = comparison.method == "exact"
    tables = [_exact_table(comparison)] if is_exact else _simulated_tables(comparison)
    if comparison.scenario.limits:
        tables.append(_limits_table(comparison))
    if comparison.scenario.slot_seconds:
        tables.append(_units_table(comparison, by_class))
    if by_class:
        tables.append(_class_table(comparison))
    return "\n\n".join(
        [paragraph(_heading(comparison)), *tables, *map(paragraph, comparison.notes)]
    )


def _heading(comparison: ComparisonFigures) -> str:
    scenario = comparison.scenario
    criterion = "total cost until empty" if scenario.is_batch else "mean cost per slot"
    if comparison.discount < 1:
        criterion = f"cost discounted by {comparison.discount}"
    system = "a batch" if scenario.is_batch else f"load {scenario.load:.3g}"
    method = "exact"
    if comparison.method == "simulate":
        method = f"simulated with seed {comparison.seed}"
        method += f" for {comparison.slots:,} slots" if comparison.slots else ""
        method += "; ± is a 95% interval"
    return f"{scenario.name or 'scenario'} ({system}): {criterion}, {method}"


def _service(metrics: Metrics) -> list[str]:
    return [
        number(metrics.delay, ".5g"),
        number(metrics.blocking, ".2%"),
        number(metrics.throughput, ".4g"),
    ]


def _performances(comparison: ComparisonFigures) -> list[tuple[str, Performance]]:
    reference = comparison.reference
    first = [(reference.kind, reference.performance)] if reference and reference.performance else []
    return first + [(policy.name, policy.performance) for policy in comparison.policies]


def _cost_table(comparison: ComparisonFigures, columns: list[str], rows: list[list[str]]) -> str:
    """The policies' rows under the reference's: each a name, a cost, a gap and then `columns`."""
    reference = comparison.reference
    if reference:
        known = _service(reference.performance.total) if reference.performance else []
        others = known or ["-"] * len(columns)
        rows = [[reference.kind, number(reference.cost, "#.6g"), "-", *others], *rows]
    if mixture := comparison.mixture:
        cost, own_gap = number(mixture.cost, "#.6g"), number(mixture.gap, ".3%")
        if mixture.half_width:
            cost = with_interval(mixture.cost, mixture.half_width)
            own_gap = _gap_with_interval(mixture, reference.cost) if reference else "-"
        rows = [*rows, ["mixture of rules", cost, own_gap, *["-"] * len(columns)]]
    gap = "gap to bound" if reference and reference.kind == "bound" else "gap"
    return table_text(["policy", "cost", gap, *columns], rows)


def _exact_table(comparison: ComparisonFigures) -> str:
    rows = [
        [
            policy.name,
            number(policy.cost, "#.6g"),
            number(policy.gap, ".3%"),
            *_service(policy.performance.total),
        ]
        for policy in comparison.policies
    ]
    return _cost_table(comparison, [*_SERVICE], rows)


def _simulated_tables(comparison: ComparisonFigures) -> list[str]:
    reference, policies = comparison.reference, comparison.policies
    costs = []
    for policy in policies:
        paired = with_interval(policy.difference, policy.difference_half_width)
        cost = with_interval(policy.cost, policy.half_width)
        gap = _gap_with_interval(policy, reference.cost) if reference else "-"
        costs.append([policy.name, cost, gap, "-" if policy is policies[0] else paired])

    service, spread, speeds = [], [], []
    for policy in policies:
        if estimate := policy.estimate:
            widths = estimate.half_widths.total
            blocking = with_interval(100 * policy.blocking, 100 * widths.blocking)
            delay = with_interval(policy.delay, widths.delay)
            throughput = with_interval(policy.throughput, widths.throughput)
            service.append([policy.name, delay, blocking, throughput])
            if policy.late is not None:
                service[-1].append(with_interval(100 * policy.late, 100 * (widths.late or 0)))
            speeds.append([policy.name])
            for p, speed in estimate.flow_throughput_percentiles.items():
                half_width = estimate.flow_throughput_percentile_half_widths[p]
                # A percentile is known only to its bin.
                speeds[-1].append(with_interval(speed, max(half_width, _HALF_A_BIN * speed)))
            percentiles = [
                _whole_with_interval(slots, estimate.delay_percentile_half_widths[p])
                for p, slots in estimate.delay_percentiles.items()
            ]
            fairness = with_interval(estimate.fairness, estimate.fairness_half_width)
            spread.append([policy.name, *percentiles, fairness])
    late = ["late %"] if policies[0].late is not None else []
    unit = "Mbit/s" if megabits_a_second(comparison.scenario) else "size / delay"
    return [
        _cost_table(comparison, ["minus the first"], costs),
        table_text(["policy", "delay", "blocking %", "throughput", *late], service),
        table_text(["policy", "delay 50%", "delay 95%", "delay 99%", "fairness"], spread),
        table_text(["policy", f"a flow's {unit} 5%", f"a flow's {unit} 50%"], speeds),
    ]


def _limits_table(comparison: ComparisonFigures) -> str:
    scenario, rows = comparison.scenario, []
    estimates = {each.name: each.estimate for each in comparison.policies}
    for limit in scenario.limits:
        title, scale = _limit_title(scenario, limit)
        for name, performance in _performances(comparison):
            figure = _limited_text(limit, scale, performance, estimates.get(name))
            verdict = _VERDICTS[meets(limit, performance, estimates.get(name))]
            rows.append([title, name, figure, verdict])
            title = ""
    return table_text(["limit", "policy", "reaches", "meets it"], rows, left=(0, 1))


def _limit_title(scenario: Scenario, limit: Limit) -> tuple[str, float]:
    """In the unit that the scenario gave it in, and the factor that leads to that unit."""
    user_class = scenario.classes[limit.user_class]
    scale, unit = (1.0, "") if limit.kind == "delay" else (100.0, "%")
    if limit.kind == "delay" and user_class.max_delay_seconds:
        scale, unit = scenario.slot_seconds or 1, " s"
    return f"{user_class.name}: {limit.kind} <= {scale * limit.value:g}{unit}", scale


def _limited_text(
    limit: Limit, scale: float, performance: Performance, estimate: Estimate | None
) -> str:
    if (figure := limited_figure(limit, performance)) is None:
        return "-"
    half_width = limited_figure(limit, estimate.half_widths) if estimate else 0
    return with_interval(scale * figure, scale * (half_width or 0))


def _whole_with_interval(value: float, half_width: float) -> str:
    is_known = math.isfinite(value) and math.isfinite(half_width)
    return f"{value:.0f} ±{half_width:.0f}" if is_known else with_interval(value, half_width)


def _gap_with_interval(policy: PolicyResult | Mixture, reference: float) -> str:
    if policy.gap is None or reference <= 0:
        return number(policy.gap)
    return with_interval(100 * policy.gap, 100 * policy.half_width / reference) + "%"


def _units_table(comparison: ComparisonFigures, by_class: bool) -> str:
    scenario, rows = comparison.scenario, []
    spreads = {p.name: p.estimate.half_widths for p in comparison.policies if p.estimate}
    labels = ["all", *(each.name for each in scenario.classes if by_class)]
    for name, performance in _performances(comparison):
        means = in_user_units(scenario, performance)
        widths = in_user_units(scenario, spreads[name], performance) if name in spreads else None
        for index, label in enumerate(labels):
            texts = [
                with_interval(means[index][key], widths[index][key])
                if widths and key in means[index]
                else number(means[index].get(key), ".4g")
                for key in (DELAY, SPEED)
            ]
            rows.append([name, *[label] * by_class, *texts])
    header = ["policy", *["class"] * by_class, "delay in s", "a flow's Mbit/s"]
    return table_text(header, rows, left=range(1 + by_class))


def _class_table(comparison: ComparisonFigures) -> str:
    late = ["late"] if comparison.policies[0].late is not None else []
    rows = [
        [name, user_class.name, number(metrics.cost, ".5g"), *_service(metrics)]
        + [number(metrics.late, ".2%") for _ in late]
        for name, performance in _performances(comparison)
        for user_class, metrics in zip(
            comparison.scenario.classes, performance.by_class, strict=True
        )
    ]
    return table_text(["policy", "class", "cost", *_SERVICE, *late], rows, left=(0, 1))
