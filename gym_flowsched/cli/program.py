"""The command group, and how bad input ends the program."""

import errno
import importlib
import io
import logging
import pkgutil
import sys
from typing import Any

import click

from gym_flowsched._version import __version__
from gym_flowsched.cli import commands
from gym_flowsched.errors import ON_COMMAND_LINE, FlowSchedError

_NO_ROOM = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)
_SECTIONS = {
    "Set up a scenario": ("scenarios", "fit"),
    "Train agents": ("train", "pretrain"),
    "Judge policies": ("compare", "replay", "sweep", "benchmark", "heldout", "leaderboard"),
    "Find the least cost": ("solve", "bound", "front"),
    "Look at policies": ("indices", "map", "render"),
    "Repeat studies": ("paper", "theory", "information"),
}


class _BadInput(click.ClickException):
    exit_code = 2


class _Program(click.Group):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """By section, with each summary wrapped where click would cut it."""
        listed = {name for names in _SECTIONS.values() for name in names}
        others = sorted(self.commands.keys() - listed)
        width = max(map(len, self.commands))
        for title, names in {**_SECTIONS, "Other commands": others}.items():
            rows = [
                (name.ljust(width), self.commands[name].get_short_help_str(sys.maxsize))
                for name in names
            ]
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)

    def invoke(self, ctx: click.Context) -> Any:
        before = ON_COMMAND_LINE.set(True)
        try:
            return super().invoke(ctx)
        except FlowSchedError as error:
            raise _BadInput(str(error)) from None
        except OSError as error:
            if error.filename is None and error.errno not in _NO_ROOM:
                raise
            raise _BadInput(f"{error.filename or 'a write failed'}: {error.strerror}.") from None
        finally:
            ON_COMMAND_LINE.reset(before)


@click.group(
    "flowsched",
    cls=_Program,
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.version_option(__version__)
def program() -> None:
    """Schedule flows over fading wireless channels, and see the gap to the optimum.

    \b
    Example:
      flowsched compare switching
    """


for _module in pkgutil.iter_modules(commands.__path__):
    _command = importlib.import_module(f"{commands.__name__}.{_module.name}").command
    program.add_command(_command, _module.name)


def main(arguments: list[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A legacy code page has no μ or β, and may lack the letters of a user's names.
        sys.stdout.reconfigure(errors="backslashreplace")
    if sys.stderr.isatty():
        notices = logging.getLogger("gym_flowsched")
        notices.addHandler(logging.StreamHandler())
        notices.setLevel(logging.INFO)
    program.main(arguments, prog_name="flowsched")
