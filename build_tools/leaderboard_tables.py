"""Write the README's and the manual's leaderboard figures from the published result file.

Each stands between `<!-- leaderboard: NAME -->` and `<!-- end -->`. Run this file after copying new
results into `docs/leaderboard/`. A test fails while a page differs from them.
"""

import json
import re
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import fmean, median
from typing import Any

from gym_flowsched import load_scenario
from gym_flowsched.studies.benchmark.leaderboard_entries import LEARNERS

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RECORD = json.loads((ROOT / "docs" / "leaderboard" / "benchmark.json").read_text("utf-8"))
ENTRIES = {entry["name"]: entry for entry in RECORD["policies"]}
TASKS, GROUPS = RECORD["tasks"], RECORD["protocol"]["groups"]
BLOCK = re.compile(r"(<!-- leaderboard: ([^>]+) -->\n).*?(<!-- end -->)", re.DOTALL)

Figures = dict[str, Any]


def filled(text: str) -> str:
    def block(found: re.Match[str]) -> str:
        name, *arguments = found[2].split()
        return f"{found[1]}\n{BLOCKS[name](*arguments)}\n\n{found[3]}"

    return BLOCK.sub(block, text)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]], texts: int = 1) -> str:
    rule = "|" + "---|" * texts + "--:|" * (len(header) - texts)
    first, *others = ("| " + " | ".join(row) + " |" for row in (header, *rows))
    return "\n".join([first, rule, *others])


def _number(value: float, form: str) -> str:
    return format(value, "z" + form).replace("-", "−")


def _per_cent(figure: Figures) -> str:
    value, low, high = (100 * figure[key] for key in ("value", "low", "high"))
    form = ".0f" if abs(value) >= 100 else ".1f"
    span = f" ({_number(low, form)}, {_number(high, form)})"
    return _number(value, form) + span * (high - low > 1e-9)


def _ahead(score: Figures | None) -> str:
    """In per cent. Bold if the whole interval is above 0."""
    if score is None:
        return ""
    text = _per_cent(score["ahead"])
    return f"**{text}**" if _wins(score) else text


def _wins(score: Figures) -> bool:
    return score["ahead"]["low"] > 0


def _blocking(score: Figures) -> str:
    return f"{max(run['blocking'] for run in score['runs']):.2%}"


def _code(names: Iterable[str]) -> list[str]:
    return [f"`{name}`" for name in names]


def _strongest(task: str) -> Figures:
    return TASKS[task]["reference_rows"]["strongest_rule"]


def _savings(name: str, task: str) -> list[float]:
    """By seed."""
    rule = fmean(_strongest(task)["runs"][0]["costs"])
    return [1 - fmean(run["costs"]) / rule for run in ENTRIES[name]["scores"][task]["runs"]]


def ahead(*names: str) -> str:
    scores = [ENTRIES[name]["scores"] for name in names]
    rows = [
        [f"`{task}`", *(_ahead(each.get(task)) for each in scores)]
        for task in TASKS
        if any(task in each for each in scores)
    ]
    for group, title in {"visible": "the first seven", "all": "all eleven"}.items():
        means = [_ahead(ENTRIES[name]["aggregates"].get(group)) for name in names]
        if any(means):
            rows.append([f"Mean of {title}", *means])
    return _table(["Task", *_code(names)], rows)


def seeds(*names: str) -> str:
    """The median and the worst of the seeds' savings."""

    def row(task: str) -> list[str]:
        savings = [_savings(name, task) for name in names]
        cells = [_number(pick(each), ".1%") for each in savings for pick in (median, min)]
        return [f"`{task}`", *cells, _blocking(ENTRIES[names[-1]]["scores"][task])]

    header = ["Task"]
    for name in names:
        steps = RECORD["protocol"]["budgets"][LEARNERS[name].budget]
        header += [f"Median saving, {steps:,} steps", "Worst seed"]
    return _table([*header, "Most blocking"], map(row, ENTRIES[names[0]]["scores"]))


def strongest() -> str:
    def row(task: str) -> list[str]:
        rule = _strongest(task)
        at_most = "at most " * (TASKS[task]["reference"] == "bound")
        gap = f"{at_most}{rule['gap']['high']:.1%}" if rule["gap"] else "unknown"
        return [*_code([task, rule["runs"][0]["name"]]), gap, _blocking(rule)]

    return _table(["Task", "Strongest rule", "Its gap", "It blocks"], map(row, TASKS), 2)


def baselines() -> str:
    def row(task: str) -> list[str]:
        own = [TASKS[task]["reference_rows"][key] for key in ("constant_action", "fixed_order")]
        return [f"`{task}`", *map(_ahead, [*own, ENTRIES["pi-star"]["scores"][task]])]

    return _table(["Task", "Best constant action", "Best fixed order", "PI\\*"], map(row, TASKS))


def steps_to_win(name: str, task: str) -> int | None:
    """The first checkpoint from which the score stays above the strongest rule's."""
    level, found = _strongest(task)["score"]["value"], None
    for steps, score in ENTRIES[name]["scores"][task]["curve"]:
        found = (found or steps) if score["value"] > level else None
    return found


def efficiency(*names: str) -> str:
    def row(name: str) -> list[str]:
        counts = (steps_to_win(name, task) for task in GROUPS["exact"])
        return [f"`{name}`", *(f"{steps:,}" if steps else "never" for steps in counts)]

    return _table(["Learner", *_code(GROUPS["exact"])], map(row, names))


def rules(*names: str) -> str:
    def row(task: str) -> list[str]:
        own = [ENTRIES[name]["scores"][task]["ahead"] for name in names]
        own.append(TASKS[task]["reference_rows"]["fixed_order"]["ahead"])
        widest = max(each["high"] - each["low"] for each in own) / 2
        label = f"`{task}`" + f", ±{widest:.1%}" * (widest > 1e-9)
        return [label, *(_number(each["value"], ".1%") for each in own)]

    return _table(["Task", *_code([*names, "best-priority"])], map(row, TASKS))


def tasks() -> str:
    rows = []
    for task, own in TASKS.items():
        rule, target, bound = own["best_rule_cost"], own["target_cost"], own["reference_cost"]
        spread = (rule["high"] - rule["low"]) / 2
        cost = f"{rule['value']:.3f}" + f" ±{spread:.2f}" * (spread > 0)
        below = "optimum" if own["reference"] == "optimum" else f"{bound:.3f}" if bound else "none"
        figures = [cost, f"{target:.3f}", below, f"{rule['value'] / target - 1:.1%}", _full(task)]
        rows.append(
            [f"`{task}`", own["difficulty"].capitalize(), f"`{own['best_rule']}`", *figures]
        )
    header = ["Task", "Difficulty", "Frozen rule", "Its cost", "Scores 1", "Lower bound"]
    return _table([*header, "Headroom", "A full class"], rows, 3)


def _full(task: str) -> str:
    if task == "mixed":
        return ""
    classes = load_scenario(task).classes
    costs = (c.capacity * c.holding_cost + c.arrival_rate * c.blocking_cost for c in classes)
    return f"{min(costs):.0f}"


def _mean_lead(name: str, group: str = "visible") -> str:
    own = ENTRIES[name]["aggregates"][group]["ahead"]
    value, low, high = (_number(own[key], ".1%") for key in ("value", "low", "high"))
    return f"{value} ({low} to {high})"


def _count(name: str) -> tuple[int, int]:
    """The tasks on which every seed wins, and those on which every seed loses."""
    own = [_savings(name, task) for task in ENTRIES[name]["scores"]]
    return sum(min(each) > 0 for each in own), sum(max(each) < 0 for each in own)


def summary() -> str:
    wins, losses = _count("model-free-ppo+large")
    slowest = max(steps_to_win("certainty-equivalent", task) for task in GROUPS["exact"])
    scores = [ENTRIES[name]["scores"] for name in LEARNERS]
    unbeaten = [t for t in TASKS if not any(_wins(each[t]) for each in scores if t in each)]
    page = "docs/leaderboard.md"
    items = [
        f"**From rewards and observations alone,** our PPO [saves "
        f"{_mean_lead('model-free-ppo+large', 'all')}]({page}#model-free) of that rule's cost "
        f"after 8.4 million steps, on average over all eleven tasks. Every seed beats the rule on "
        f"{wins} tasks, and every seed loses on {losses}. After one million steps its mean saving "
        f"is {_mean_lead('model-free-ppo', 'all')}. Stock PPO then wins {_count('stock-ppo')[0]} "
        "of the ten tasks that it ran on.",
        "**Knowing the model's form and the costs,** `certainty-equivalent` "
        f"[saves {_mean_lead('certainty-equivalent')}]({page}#structured) after a million steps. "
        "It estimates the parameters, and gives them to the pretrained generalist. Its mean is "
        "over the first seven tasks, as it was not run on the other four. On the first "
        f"five, its typical run is ahead [within {slowest:,} steps]({page}#sample-efficiency).",
        "**Knowing every parameter,** `value-index`, which has no pretraining, [saves "
        f"{_mean_lead('value-index')}]({page}#model) on those seven after a million steps.",
        f"[No learner]({page}) on the leaderboard beats the strongest rule on "
        f"{' or '.join(_code(unbeaten))}.",
    ]
    options: Figures = {"subsequent_indent": "  ", "break_on_hyphens": False}
    return "\n".join(textwrap.fill(f"- {each}", 120, **options) for each in items)


BLOCKS: dict[str, Any] = {
    each.__name__: each
    for each in (ahead, seeds, strongest, baselines, efficiency, rules, tasks, summary)
}

if __name__ == "__main__":
    for page in PAGES:
        page.write_text(filled(page.read_text("utf-8")), "utf-8")
