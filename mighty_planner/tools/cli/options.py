"""What several commands share."""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import Any, cast

from mighty_planner.config import Config
from mighty_planner.tools.io.parameters import parse_assignment, read_parameters

COMPILING = "compiling, which takes up to a minute the first time"
_BAR = "compiling, this once: {percentage:3.0f}%|{bar}| {elapsed}"


def add_config_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config", type=Path, action="append", default=[], metavar="FILE", help="a ROS parameter file; later ones win"
    )
    parser.add_argument(
        "--set", action="append", default=[], metavar="NAME=VALUE", help="one parameter, as in limits.v_max=4"
    )


def values_from(args: argparse.Namespace) -> dict[str, Any]:
    """The parameters that the user gave, by name. `--set` wins over `--config`."""
    values: dict[str, Any] = {}
    for path in args.config:
        values.update(read_parameters(path))
    values.update(map(parse_assignment, args.set))
    return values


def config_from(args: argparse.Namespace, base: Config) -> Config:
    """`base`, with the user's parameters on top."""
    return base.with_values(values_from(args))


def finite_number(text: str) -> float:
    """An argparse type that refuses nan and inf."""
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise argparse.ArgumentTypeError(f"{text!r} is not a finite number")
    return number


def notice(text: str) -> AbstractContextManager[object]:
    """A line on a terminal for as long as a block of work of unknown length runs."""
    from tqdm import tqdm

    return cast(AbstractContextManager[object], tqdm(bar_format=text, disable=None, leave=False))


@contextmanager
def compiling_bar(in_logs: bool = False) -> Iterator[Callable[[float], None]]:
    """Shows how far compiling is, if there is any: as a bar on a terminal, and `in_logs` as a line now and then."""
    from tqdm import tqdm

    from mighty_planner.tools.compiling.lines import progress_lines

    if in_logs and not sys.stderr.isatty():
        yield progress_lines(lambda line: print(line, file=sys.stderr))
        return
    bars: list[Any] = []
    with ExitStack() as stack:

        def show(share: float) -> None:
            if not bars:
                bars.append(stack.enter_context(tqdm(total=1.0, bar_format=_BAR, disable=None, leave=False)))
            bars[0].n = share
            bars[0].refresh()

        yield show


def add_point_option(parser: argparse.ArgumentParser, flag: str, meaning: str, **options: Any) -> None:
    """An option that takes X Y Z."""
    parser.add_argument(flag, nargs=3, type=finite_number, metavar=("X", "Y", "Z"), help=meaning, **options)
