"""Rewording error messages: flags for `flowsched fit`, and keywords for callers in Python."""

import re

from gym_flowsched.errors import ON_COMMAND_LINE
from gym_flowsched.scenario.link import Link
from gym_flowsched.scenario.replay import TraceSource

_KEYWORDS = {
    **{key.replace("_", "-"): key for key in (*TraceSource.model_fields, *Link.model_fields)},
    **{key: key for key in ("conditions", "measure", "exclude")},
    "hold-out": "hold_out",
    "period": "period_seconds",
    "max-step": "max_step_seconds",
    "rate": "rates_bps",
    "replay": "replay=True",
}
_FLAG = re.compile(
    rf"(?<![^\s(])--(?P<flag>{'|'.join(_KEYWORDS)})(?![\w-])"
    r'(?: (?P<value>"[.,]"|\S+=\S+|'
    r"(?:table|none|days|s|dmy|snr|[km]?bps|since-last|until-next|cqi-bler10)\b))?"
)


def with_keywords(text: str) -> str:
    """`--time-unit s` becomes `time_unit="s"`, as Python and a scenario's `replay` spell it."""

    def keyword(match: re.Match[str]) -> str:
        value = (match["value"] or "").strip('"')
        return _KEYWORDS[match["flag"]] + (f'="{value}"' if value else "")

    return _FLAG.sub(keyword, text)


def for_caller(text: str) -> str:
    return text if ON_COMMAND_LINE.get() else with_keywords(text)
