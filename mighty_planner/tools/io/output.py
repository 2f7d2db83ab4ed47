"""Output that is written whole or not at all."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mighty_planner.errors import InputError


def write_whole(path: str | Path, content: str | bytes) -> None:
    """Replace a file in one step, making its folder if need be. Text is written as UTF-8."""
    with whole_path(path) as draft:
        draft.write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)


@contextmanager
def whole_path(path: str | Path) -> Iterator[Path]:
    """A place to build a file or a new folder. It moves to `path` only if the block ends without an error."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if path.exists() and not path.is_file():
        yield path  # a pipe or a device, such as /dev/stdout, must not be replaced
        return
    target = path.resolve()
    scratch = Path(tempfile.mkdtemp(prefix=".partial-", dir=output_folder(target.parent)))
    try:
        yield scratch / target.name
        os.replace(scratch / target.name, target)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def output_folder(path: str | Path) -> Path:
    """Make a folder for results. Call it before long work, so that a bad --out is refused at once."""
    path = Path(path)
    try:
        path.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"cannot write into {path}: a file is in the way") from None
    if not os.access(path, os.W_OK | os.X_OK):
        raise InputError(f"cannot write into {path}: permission denied")
    return path
