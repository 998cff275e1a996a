"""Output files, which are written whole or not at all."""

from __future__ import annotations

import os
import secrets
import stat
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from ofcs_ros.steering.checks import InputError


def check_writable(path: str | Path, suffixes: Sequence[str] = ()) -> Path:
    """Raise `InputError` unless `path` can be written, so that no long run is done in vain."""
    path = Path(path)
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(str(path), f"must end in {' or '.join(suffixes)}")
    try:
        target = _target(path)
        if target.is_dir():
            raise InputError(str(path), "is a folder, not a file")
        if not target.parent.is_dir():
            raise InputError(str(path), f"cannot be written: there is no folder {path.parent}")
        if target.exists() and not target.is_file():
            raise InputError(str(path), "is not a regular file")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(str(path), "cannot be written: it is read-only")
        # Only an attempt tells: permissions say nothing of a read-only mount.
        draft = _draft(target)
        draft.touch(exist_ok=False)
        draft.unlink()
    except OSError as error:
        raise InputError(str(path), f"cannot be written: {error.strerror}") from None
    return path


@contextmanager
def atomic_write(path: str | Path) -> Iterator[BinaryIO]:
    """Give a stream whose content replaces `path` once the block has ended without an error."""
    target = _target(check_writable(path))
    draft = _draft(target)
    try:
        with draft.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            draft.chmod(stat.S_IMODE(target.stat().st_mode))
        draft.replace(target)
    except OSError as error:
        if error.errno is None or error.filename not in (None, str(draft)):
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def _target(path: Path) -> Path:
    """Write through a link, not over it."""
    return Path(os.path.realpath(path))


def _draft(target: Path) -> Path:
    """A rename is atomic only within one file system, so the draft lies beside its target."""
    return target.with_name(f".ofcs-{secrets.token_hex(6)}.part")
