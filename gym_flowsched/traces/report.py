"""A fit as text for people."""

from pathlib import Path

from gym_flowsched._util.tables import number, paragraph, table_text
from gym_flowsched.traces.channel_fit import ChannelFit
from gym_flowsched.traces.fitting import condition_spans


def fit_text(fit: ChannelFit) -> str:
    period = fit.period_seconds
    spacing = f"one every {period:g} s" if period else "with no times (--period gives them)"
    unit = " (in dB)" if fit.replay.linear_snr else ""
    users = f" from {len(fit.users):,} users" if len(fit.users) > 1 else ""
    parts = [
        paragraph(f"{fit.samples.sum():,} samples of {fit.column}{unit}{users}, {spacing}."),
        _conditions_table(fit),
        paragraph(fit.rate_basis),
        _transitions_table(fit),
        _skipped_table(fit) if fit.skipped else "Nothing was skipped.",
        *map(paragraph, fit.notes),
    ]
    return "\n\n".join(parts)


def _conditions_table(fit: ChannelFit) -> str:
    stay_unit = "s" if fit.period_seconds else "samples"
    stays = fit.mean_stay_periods * (fit.period_seconds or 1)
    return table_text(
        ["condition", "values", "samples", "steady state", f"mean stay ({stay_unit})", "Mbit/s"],
        [
            [
                str(condition),
                span,
                f"{fit.samples[condition]:,}",
                number(fit.steady_state[condition], ".3f"),
                number(stays[condition], ".4g"),
                number(None if fit.rates_bps is None else fit.rates_bps[condition] / 1e6, ".4g"),
            ]
            for condition, span in enumerate(condition_spans(fit.thresholds))
        ],
        left=(0, 1),
    )


def _transitions_table(fit: ChannelFit) -> str:
    conditions = range(len(fit.counts))
    return table_text(
        ["from", "to", "seen", "chance in a period", "95% interval"],
        [
            [
                str(start),
                str(end),
                f"{fit.counts[start, end]:,}",
                f"{fit.transition[start, end]:.6f}",
                f"{fit.lower[start, end]:.6f} to {fit.upper[start, end]:.6f}",
            ]
            for start in conditions
            for end in conditions
        ],
        left=(0, 1),
    )


def _skipped_table(fit: ChannelFit) -> str:
    return table_text(
        ["skipped", "count", "first at"],
        [
            [each.reason, f"{each.count:,}", f"{Path(each.path).name}, line {each.first_line}"]
            for each in fit.skipped
        ],
        left=(0, 2),
    )
