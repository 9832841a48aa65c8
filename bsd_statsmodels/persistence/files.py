"""Writing and reading files, so that a failure leaves the old file whole."""

import os
import pickle
import stat
import uuid
from pathlib import Path
from typing import IO, TypeAlias

#: A path, or a file that is open in binary mode.
File: TypeAlias = str | os.PathLike[str] | IO[bytes]


def write(thing: object, fname: File) -> None:
    """Write a pickle. A path is replaced in one step, so a failure leaves the old file whole."""
    data = pickle.dumps(thing, protocol=4)
    if not isinstance(fname, str | bytes | os.PathLike):
        fname.write(data)
        return
    target = Path(os.path.realpath(os.fsdecode(fname)))
    if target.exists() and not target.is_file():  # a pipe or a device is not ours to replace
        target.write_bytes(data)
        return
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        # Private until it is whole, and only then as open as the file that it replaces.
        mode = 0o600 if target.exists() else 0o666
        with open(draft, "xb", opener=lambda path, flags: os.open(path, flags, mode)) as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            _copy_permissions(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror or str(error), str(fname)) from error
    finally:
        draft.unlink(missing_ok=True)


def _copy_permissions(target: Path, draft: Path) -> None:
    old, new = target.stat(), draft.stat()
    mode = stat.S_IMODE(old.st_mode)
    if (old.st_uid, old.st_gid) != (new.st_uid, new.st_gid):
        try:
            os.chown(draft, old.st_uid if os.geteuid() == 0 else -1, old.st_gid)
        except PermissionError:  # the old group's rights must not pass to another
            mode &= ~stat.S_IRWXG
    draft.chmod(mode)


def read(fname: File) -> bytes:
    """Return the content of a file."""
    if isinstance(fname, str | bytes | os.PathLike):
        return Path(os.fsdecode(fname)).read_bytes()
    return fname.read()
