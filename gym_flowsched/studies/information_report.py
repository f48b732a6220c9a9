"""The value of information as tables and as a plot."""

import math
from pathlib import Path

from gym_flowsched._util.tables import number, paragraph, table_text, with_interval
from gym_flowsched.studies.information_records import InformationFigures, Level

_UPPER_BOUNDS = (
    "A rule's cost only bounds its level's optimum from above, so a level that knows less can "
    "come out cheaper. Read blocking too: a blocked flow costs nothing to hold."
)
_BRACKETS = "These levels' optima lie between a certified bound and the rule's cost:"


def information_text(study: InformationFigures) -> str:
    """Tables that fit 80 columns, under a heading and above the notes."""
    solved = study.levels[0].exact
    rows = [
        [
            level.name,
            level.policy,
            number(level.cost, "#.6g") if level.exact else _simulated(level.cost, level.half_width),
            number(level.gap, ".2%") if solved else _loss(level, study.levels[0]),
            _blocking(level),
        ]
        for level in study.levels
    ]
    header = ["level", "policy", "cost", "gap" if solved else "minus the first", "blocking %"]
    method = f"± is a 95% interval from {study.slots:,} slots with seed {study.seed}"
    method += "; costs without one are exact." if solved else "."
    notes = [_UPPER_BOUNDS, *study.notes]
    if study.reference and study.reference.kind == "bound":
        notes.append(f"No policy costs less than {number(study.reference.cost)}.")
    heading = paragraph(f"{_name(study)}: {_criterion(study)}. {method}")
    table = table_text(header, rows, left=(0, 1))
    return "\n\n".join([heading, table, *_brackets(study), *map(paragraph, notes)])


def _brackets(study: InformationFigures) -> list[str]:
    """A caption and a table of the levels whose bound is above that of seen channels, if any."""
    if study.reference is None:
        return []
    seen = study.reference.cost
    has_gaps = study.reference.kind == "optimum" and seen > 0
    rows = []
    for level in study.levels:
        if level.lower is not None and level.lower > seen:
            rows.append([level.name, number(level.lower, "#.4g"), number(level.cost, "#.4g")])
            if has_gaps:
                rows[-1].append(f"{number(level.lower / seen - 1, '.1%')} to {level.gap:.1%}")
    header = ["level", "lower bound", "rule", *(["gap"] if has_gaps else [])]
    return [paragraph(_BRACKETS), table_text(header, rows)] if rows else []


def _simulated(value: float, half_width: float) -> str:
    return with_interval(value, half_width) + (" ±0" if half_width == 0 else "")


def _blocking(level: Level) -> str:
    percent = number(100 * level.blocking, ".2f")
    return percent if level.exact else f"{percent} ±{100 * level.blocking_half_width:.2f}"


def _loss(level: Level, first: Level) -> str:
    return "-" if level is first else _simulated(level.difference, level.difference_half_width)


def _name(study: InformationFigures) -> str:
    return study.scenario.name or "scenario"


def _criterion(study: InformationFigures) -> str:
    if study.discount < 1:
        return f"cost discounted by {study.discount}"
    return "total cost until empty" if study.scenario.is_batch else "mean cost per slot"


def _label(level: Level) -> str:
    return level.policy + (f", {level.blocking:.1%} blocked" if level.blocking >= 0.0005 else "")


def plot_information(study: InformationFigures, path: Path | str) -> None:
    """Draw each level's bracket, from its bound to its rule, and replace the file at `path`."""
    from gym_flowsched._util.plotting import COLOURS, figure_file

    levels = [level for level in study.levels if math.isfinite(level.cost)]
    with figure_file(Path(path), (7.5, 1.5 + 0.28 * len(levels))) as figure:
        axes = figure.subplots()
        bounds = {row: each.lower for row, each in enumerate(levels) if each.lower is not None}
        if bounds:
            rows, lower = list(bounds), list(bounds.values())
            # A simulated cost can fall below its bound by chance.
            widths = [max(levels[row].cost - bound, 0) for row, bound in bounds.items()]
            label = "the level's optimum lies here"
            axes.barh(rows, widths, 0.5, lower, color=COLOURS[5], alpha=0.5, label=label)
            axes.plot(lower, rows, "|", color=COLOURS[1], ms=12, mew=2, label="lower bound")
        costs, errors = [each.cost for each in levels], [each.half_width for each in levels]
        label = "a rule's cost, with its 95% interval"
        axes.errorbar(costs, range(len(levels)), None, errors, "o", c=COLOURS[0], ms=4, label=label)
        for row, level in enumerate(levels):
            end = (level.cost + level.half_width, row)
            axes.annotate(
                _label(level), end, (6, 0), textcoords="offset points", va="center", size=8
            )
        axes.set_yticks(range(len(levels)), [level.name for level in levels])
        axes.invert_yaxis()
        axes.use_sticky_edges = False
        axes.margins(x=0.03, y=0.03)
        left, right = axes.get_xlim()
        axes.set_xlim(left, right + 0.45 * (right - left))  # room for the labels
        axes.set(xlabel=_criterion(study), title=f"The value of information in {_name(study)}")
        figure.legend(loc="outside lower center", ncols=3)
