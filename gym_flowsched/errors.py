"""The error that bad input raises, and help for its messages."""

import difflib
from collections.abc import Iterable
from contextvars import ContextVar

ON_COMMAND_LINE = ContextVar("on_command_line", default=False)


class FlowSchedError(ValueError):
    """Input that cannot be used. The message names the cause and the fix."""


def option(name: str, value: object = None) -> str:
    """An argument as the caller spells it: `max_states=9` in Python, or `--max-states 9`."""
    if ON_COMMAND_LINE.get():
        return f"--{name.replace('_', '-')}" + (
            "" if value is None or value is True else f" {value}"
        )
    return name if value is None else f"{name}={value!r}".replace("'", '"')


def unknown_name(what: str, name: object, known: Iterable[str]) -> str:
    """A message for a name that is not among `known`, with the nearest one."""
    choices = list(known)
    nearest = difflib.get_close_matches(str(name).strip().lower(), choices, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return f"unknown {what} {name!r}.{hint} Choose from: {', '.join(choices)}."


def check_choice(what: str, name: object, known: Iterable[str]) -> None:
    choices = list(known)
    if name not in choices:
        raise FlowSchedError(unknown_name(what, name, choices))


def check_discount(discount: float) -> None:
    if not 0 <= discount <= 1:
        raise FlowSchedError(f"discount is {discount}; give a number from 0 to 1.")
