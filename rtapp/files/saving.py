"""Files are written whole or not at all, and never over an input."""

import contextlib
import itertools
import os
import secrets
from collections.abc import Iterable
from pathlib import Path

from rtapp.errors import NotewireError, plain


def check_output(path: Path, endings: tuple[str, ...], inputs: Iterable[Path | None] = ()) -> None:
    """Refuse before the work, and not after it."""
    if any(source and os.path.exists(path) and os.path.exists(source) and path.samefile(source) for source in inputs):
        raise NotewireError(f"{plain(path)} is an input, and would be lost. Choose another name with -o.")
    if path.suffix.lower() not in endings:
        raise NotewireError(f"cannot tell what to write to {plain(path)}. End its name with {' or '.join(endings)}.")
    if os.path.exists(path) and not os.path.isfile(path):
        raise NotewireError(f"{plain(path)} is a folder or a device. Name a file with -o.")
    if not os.path.isdir(path.parent):
        raise NotewireError(f"there is no folder {plain(path.parent)}. Make it, or choose another place with -o.")
    if not os.access(path.parent, os.W_OK):
        raise NotewireError(f"cannot write in {plain(path.parent)}. Choose another place with -o.")


def unused_name(path: Path) -> Path:
    names = itertools.chain([path], (path.with_stem(f"{path.stem}-{n}") for n in itertools.count(2)))
    return next(name for name in names if not os.path.lexists(name))


def save(path: Path, data: bytes) -> None:
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".notewire-{secrets.token_hex(4)}.part")
    try:
        with partial.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise NotewireError(
            f"cannot write {plain(path)}: {error.strerror}. Free some space or choose another place."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
