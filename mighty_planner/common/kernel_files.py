"""A kernel's machine code on disk, safe for any number of processes that compile, load or are killed at once.

numba's own files are numbered through an index. Two writers can take one number, and so swap their signatures' code.
"""

from __future__ import annotations

import hashlib
import os
import pickle
import sys
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numba
from numba.core.serialize import dumps

_PATIENCE_S = 60.0  # with a process that holds a lock, and may have been suspended


class KernelFiles:
    """One file for each signature, which holds all that is needed to trust it. numba calls `load` and `save`."""

    def __init__(self, folder: Path, name: str, source_digest: str) -> None:
        self.folder, self._name = folder, name
        self._stamp = f"{numba.__version__} {source_digest}".encode()

    def load(self, key: Any) -> Any:
        """None for a file that is missing, stale, or damaged by a loss of power."""
        try:
            checksum, _, content = self._path(key).read_bytes().partition(b"\n")
        except OSError:
            return None
        if checksum != self._checksum(content):
            return None
        saved_key, code = pickle.loads(content)
        return code if saved_key == key else None

    def save(self, key: Any, code: Any) -> None:
        """A full disk is no reason not to fly: the kernel stays in memory."""
        path, content = self._path(key), dumps((key, code))
        draft = path.with_suffix(f".{uuid.uuid4().hex[:8]}.tmp")
        with suppress(OSError):
            try:
                draft.write_bytes(self._checksum(content) + b"\n" + content)
                os.replace(draft, path)
            finally:
                draft.unlink(missing_ok=True)

    @contextmanager
    def lock(self) -> Iterator[None]:
        """Waits for a process that is compiling this kernel. That only saves work, so it goes on without if it must."""
        with ExitStack() as stack:
            with suppress(OSError):
                file = stack.enter_context((self.folder / "kernels.lock").open("ab"))
                deadline_s = time.monotonic() + _PATIENCE_S
                while not _try_lock(file, zlib.crc32(self._name.encode()) >> 1) and time.monotonic() < deadline_s:
                    time.sleep(0.02)
            yield

    def _path(self, key: Any) -> Path:
        signature, processor = key[:2]
        return self.folder / f"{self._name}.{hashlib.sha256(f'{signature}{processor}'.encode()).hexdigest()[:12]}.nbc"

    def _checksum(self, content: bytes) -> bytes:
        return hashlib.sha256(self._stamp + content).hexdigest().encode()


def _try_lock(file: BinaryIO, offset: int) -> bool:
    """One byte of the file, until it is closed or the process dies."""
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, offset)
    except (BlockingIOError, PermissionError):
        return False
    return True
