"""Rules' names, NAME[:WINDOW][:TIE-BREAK], and what each must observe."""

from dataclasses import dataclass

from gym_flowsched.baselines.indices import GROUP_RULES
from gym_flowsched.envs.views import MAX_WINDOW
from gym_flowsched.errors import FlowSchedError, check_choice

FLOW_RULES = {
    "pf": "throughput",
    "maxweight": "age",
    "best-or-finish": "remaining",
    "shortest-remaining": "remaining",
    "gittins": "attained",
    "round-robin": "idle",
    "fcfs": "age",
    "pi-star-belief": "belief",
    "cmu-belief": "belief",
    "pi-star-window": "history",
    "pi-ss-window": "history",
    "sb-window": "history",
}
"""The rules that tell the users of a group apart, each with the feature that it reads."""

TIE_BREAKS = {
    "random-user": None,
    "random-class": None,
    "shortest-remaining": "remaining",
    "oldest": "age",
    "gittins": "attained",
}
RULE_NAMES = (*GROUP_RULES, "optimal", *FLOW_RULES)
DEFAULT_WINDOW = 100


@dataclass(frozen=True)
class RuleName:
    text: str
    rule: str
    window: int | None
    tie_break: str | None

    def features(self, observed_window: int = 0) -> tuple[str, ...]:
        """What the rule reads. If its name has no window, the one that is observed will do."""
        needs = (FLOW_RULES.get(self.rule), TIE_BREAKS.get(self.tie_break or ""))
        history = f"history:{self.window or observed_window or DEFAULT_WINDOW}"
        return tuple(history if need == "history" else need for need in needs if need)


def parse_name(text: str) -> RuleName:
    rule, *options = str(text).split(":")
    check_choice("rule", rule, RULE_NAMES)
    window = None
    if options and FLOW_RULES.get(rule) == "history" and not options[0][:1].isalpha():
        given = options.pop(0)
        if not (given.isdecimal() and len(given) < 20 and 1 <= int(given) <= MAX_WINDOW):
            raise FlowSchedError(
                f"{text}: the window is {given!r}; give 1 to {MAX_WINDOW:,}, as in {rule}:100."
            )
        window = int(given)
    if options and rule == "optimal":
        raise FlowSchedError(f"{text}: optimal has no tie-break; write 'optimal'.")
    tie_break = ":".join(options) if options else None
    if tie_break is not None:
        check_choice("tie-break", tie_break, TIE_BREAKS)
    return RuleName(text, rule, window, tie_break)
