"""Rules' names, NAME[:WINDOW][:TIE-BREAK], and what each must observe."""

from dataclasses import dataclass

from gym_flowsched.baselines.flow_keys import FLOW_RULES, TIE_BREAKS, Definition
from gym_flowsched.envs.views import MAX_WINDOW
from gym_flowsched.errors import FlowSchedError, check_choice
from gym_flowsched.indices.groups import GROUP_RULES
from gym_flowsched.indices.queues import QUEUE_RULES
from gym_flowsched.simulation.tables import THROUGHPUT_SLOTS

STATE_RULES = (*QUEUE_RULES, "optimal", "generalist")
"""The policies whose ranking depends on the users in every group."""
RULE_NAMES = (*GROUP_RULES, "optimal", *FLOW_RULES, "generalist", *QUEUE_RULES, "best-priority")
DEFAULT_WINDOW = 100


@dataclass(frozen=True)
class RuleName:
    text: str
    rule: str
    window: int | None
    tie_break: str | None

    @property
    def definitions(self) -> list[Definition]:
        """Those of the flow rule and of the tie-break, where there are any."""
        found = (FLOW_RULES.get(self.rule), TIE_BREAKS.get(self.tie_break or ""))
        return [each for each in found if each]

    def features(self, observed_window: int = 0) -> tuple[str, ...]:
        """What the rule reads. If its name has no window, the observed history's will do."""
        windowed = {"history": f"history:{self.window or observed_window or DEFAULT_WINDOW}"}
        if self.window not in (None, THROUGHPUT_SLOTS):
            windowed["throughput"] = f"throughput:{self.window}"
        needs = (each.feature for each in self.definitions)
        return tuple(windowed.get(need, need) for need in needs if need)


def parse_name(text: str) -> RuleName:
    rule, *options = str(text).split(":")
    check_choice("rule", rule, RULE_NAMES)
    window = None
    has_window = rule in FLOW_RULES and FLOW_RULES[rule].feature in ("history", "throughput")
    if options and has_window and not options[0][:1].isalpha():
        given = options.pop(0)
        if not (given.isdecimal() and len(given) < 20 and 1 <= int(given) <= MAX_WINDOW):
            raise FlowSchedError(
                f"{text}: the window is {given!r}; give 1 to {MAX_WINDOW:,}, as in {rule}:100."
            )
        window = int(given)
    if options and rule not in (*GROUP_RULES, *FLOW_RULES):
        raise FlowSchedError(f"{text}: {rule} has no tie-break; write {rule!r}.")
    tie_break = ":".join(options) if options else None
    if tie_break is not None:
        check_choice("tie-break", tie_break, TIE_BREAKS)
    return RuleName(text, rule, window, tie_break)
