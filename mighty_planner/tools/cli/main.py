"""The `mighty` command. Status 0 is success, 1 ran and failed, 2 bad input."""

from __future__ import annotations

import argparse
import ast
import difflib
import re
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn

from mighty_planner import __version__
from mighty_planner.errors import InputError

# Each is a module beside this one, with `add_arguments(parser)` and `run(args) -> int`.
COMMANDS = ("sim", "plan", "solve", "replay", "bench", "campaign", "doctor", "export", "compile")
_BAD_INPUT = 2
_INTERRUPTED = 130
_LONGEST_MESSAGE = 1000


class _Parser(argparse.ArgumentParser):
    """Raises where argparse would print its usage, and takes -1e3 for a number."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf$|nan$)")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see '{self.prog} --help'")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and turn bad input into one line."""
    try:
        return _run(list(sys.argv[1:] if argv is None else argv))
    except InputError as error:
        return _refuse(str(error))
    except OSError as error:
        return _refuse(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except ModuleNotFoundError as error:
        return _refuse(f"this needs the Python package {str(error.name).partition('.')[0]!r}, which is not installed")
    except KeyboardInterrupt:
        print("mighty: interrupted", file=sys.stderr)
        return _INTERRUPTED


def _run(words: list[str]) -> int:
    if not words or words[0].startswith("-"):
        overview = _overview()
        overview.parse_args(words)
        overview.error(f"name a command: {', '.join(COMMANDS)}")
    if words[0] not in COMMANDS:
        nearest = difflib.get_close_matches(words[0], COMMANDS, 1, 0)[0]
        raise InputError(f"unknown command {words[0]!r}; the nearest is {nearest!r}")
    command = import_module(f"mighty_planner.tools.cli.{words[0]}")
    parser = _Parser(prog=f"mighty {words[0]}", description=command.__doc__)
    command.add_arguments(parser)
    return int(command.run(parser.parse_args(words[1:])))


def _overview() -> _Parser:
    """The parser behind `mighty --help`. It reads the commands' docstrings, since importing them all takes seconds."""
    parser = _Parser(prog="mighty", description="MIGHTY: Hermite-spline trajectory planning for quadrotors.")
    parser.add_argument("--version", action="version", version=f"mighty {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name in COMMANDS:
        source = Path(__file__).with_name(f"{name}.py").read_bytes()
        commands.add_parser(name, help=ast.get_docstring(ast.parse(source)))
    return parser


def _refuse(message: str) -> int:
    line = "".join(c if c.isprintable() else repr(c)[1:-1] for c in " ".join(message[:_LONGEST_MESSAGE].splitlines()))
    print(f"mighty: {line}{' ...' if len(message) > _LONGEST_MESSAGE else ''}", file=sys.stderr)
    return _BAD_INPUT
