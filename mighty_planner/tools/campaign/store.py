"""results.jsonl: a line for each flight, on disk as soon as it has ended."""

from __future__ import annotations

import fcntl
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from mighty_planner.errors import InputError
from mighty_planner.tools.campaign.result import Result

RESULTS_FILE = "results.jsonl"
_IN_EVERY_RESULT = {"key", "command", "source", "world", "speed", "density", "outcome", "success", "failures"}


class Store:
    """`results` is by key; a later result replaces an earlier one."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.results: dict[str, Result] = {}
        file.seek(0)
        whole = 0
        for number, line in enumerate(file, 1):
            if not line.endswith(b"\n") and (line.startswith(b'{"key"') or b'{"key"'.startswith(line)):
                break  # a kill cut it off
            whole += len(line)
            if line.strip():
                result = _parsed(line, f"{file.name}, line {number}")
                self.results[result["key"]] = result
        file.truncate(whole)

    def add(self, result: Result) -> None:
        self._file.write(json.dumps(result).encode() + b"\n")
        self._file.flush()
        os.fsync(self._file.fileno())
        self.results[result["key"]] = result


def _parsed(line: bytes, where: str) -> Result:
    try:
        result = json.loads(line)
    except ValueError:
        result = None
    if not isinstance(result, dict) or not result.keys() >= _IN_EVERY_RESULT:
        raise InputError(f"{where} is not a campaign's result; remove that line, or choose another --out")
    return result


@contextmanager
def open_store(folder: Path) -> Iterator[Store]:
    with open(folder / RESULTS_FILE, "a+b") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another campaign is writing to {folder}") from None
        yield Store(file)
