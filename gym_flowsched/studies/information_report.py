"""The value of information as a table and as a plot."""

import math
from pathlib import Path

from gym_flowsched._util.tables import number, paragraph, table_text, with_interval
from gym_flowsched.studies.information import Information, Level

_UPPER_BOUNDS = (
    "A rule's cost only bounds its level's optimum from above, so a level that knows less can "
    "come out cheaper. Read blocking too: a blocked flow costs nothing to hold."
)


def information_text(study: Information) -> str:
    """A table that fits 80 columns, under a heading and above the notes."""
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
    header = ["level", "policy", "cost", "gap" if solved else "less the first", "blocking %"]
    method = f"± is a 95% interval from {study.slots:,} slots with seed {study.seed}"
    method += "; costs without one are exact." if solved else "."
    notes = [_UPPER_BOUNDS, *study.notes]
    if study.reference and study.reference.kind == "bound":
        notes.append(f"No policy costs less than {number(study.reference.cost)}.")
    heading = paragraph(f"{_name(study)}: {_criterion(study)}. {method}")
    return "\n\n".join([heading, table_text(header, rows, left=(0, 1)), *map(paragraph, notes)])


def _simulated(value: float, half_width: float) -> str:
    return with_interval(value, half_width) + (" ±0" if half_width == 0 else "")


def _blocking(level: Level) -> str:
    percent = number(100 * level.blocking, ".2f")
    return percent if level.exact else f"{percent} ±{100 * level.blocking_half_width:.2f}"


def _loss(level: Level, first: Level) -> str:
    return "-" if level is first else _simulated(level.difference, level.difference_half_width)


def _name(study: Information) -> str:
    return study.scenario.name or "scenario"


def _criterion(study: Information) -> str:
    if study.discount < 1:
        return f"cost discounted by {study.discount}"
    return "total cost until empty" if study.scenario.is_batch else "mean cost a slot"


def _label(level: Level) -> str:
    return level.policy + (f", {level.blocking:.1%} blocked" if level.blocking >= 0.0005 else "")


def plot_information(study: Information, path: Path | str) -> None:
    """Draw a bar for each level, with its interval, and replace the file at `path` with it."""
    from gym_flowsched._util.plotting import COLOURS, figure_file

    levels = [level for level in study.levels if math.isfinite(level.cost)]
    with figure_file(Path(path), (7.5, 1.5 + 0.28 * len(levels))) as figure:
        axes = figure.subplots()
        for exact, label, colour in ((True, "exact", 0), (False, "simulated, 95% interval", 5)):
            rows = [row for row, level in enumerate(levels) if level.exact == exact]
            if rows:
                costs = [levels[row].cost for row in rows]
                widths = None if exact else [levels[row].half_width for row in rows]
                bars = axes.barh(rows, costs, 0.7, xerr=widths, color=COLOURS[colour], label=label)
                axes.bar_label(bars, [_label(levels[row]) for row in rows], padding=4, fontsize=8)
        if reference := study.reference:
            name = "optimum" if reference.kind == "optimum" else "lower bound"
            axes.axvline(reference.cost, color=COLOURS[1], linewidth=1, label=name)
        axes.set_yticks(range(len(levels)), [level.name for level in levels])
        axes.invert_yaxis()
        axes.margins(x=0.45, y=0.02)
        axes.set(xlabel=_criterion(study), title=f"The value of information in {_name(study)}")
        figure.legend(loc="outside lower center", ncols=3)
