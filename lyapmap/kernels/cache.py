"""What takes long to make, kept on disk. No state of that folder can stop a run or change its result."""

import contextlib
import hashlib
import os
import time
from collections.abc import Callable
from pathlib import Path

import platformdirs

from lyapmap.disk import PARTIAL_FILES, partial_beside, replace_file

_DIGEST_BYTES = 32
_ABANDONED = 3600  # seconds after which a partial file is one that a killed job left


def cache_directory() -> Path:
    return Path(os.environ.get("LYAPMAP_CACHE") or platformdirs.user_cache_dir("lyapmap", appauthor=False))


def cached(identity: object, ending: str, make: Callable[[], bytes], anew: bool = False) -> bytes:
    """The repr of `identity` must say all that the content depends on."""
    path = cache_directory() / f"{hashlib.sha256(repr(identity).encode()).hexdigest()}{ending}"
    with contextlib.suppress(OSError):
        stored = path.read_bytes() if not anew and path.is_file() else b""
        if _digest(path, stored[_DIGEST_BYTES:]) == stored[:_DIGEST_BYTES]:
            return stored[_DIGEST_BYTES:]
    content = make()
    # A rename is atomic, so other processes see all of the file or none. An unwritable cache only costs time.
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial_beside(path) as partial:
            partial.write_bytes(_digest(path, content) + content)
            replace_file(partial, path)
        for left in path.parent.glob(PARTIAL_FILES):
            if left.stat().st_mtime < time.time() - _ABANDONED:
                left.unlink()
    return content


def _digest(path: Path, content: bytes) -> bytes:
    """With the name in it, a sound file under another's name does not pass."""
    return hashlib.sha256(path.name.encode() + content).digest()
