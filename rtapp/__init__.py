"""Notewire: sound in, MIDI out. `Transcriber` is the public interface; every submodule is private."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rtapp.transcriber import Transcriber

__all__ = ["Transcriber"]


def __getattr__(name: str) -> type:
    """Loading numba takes most of a second, and the command has things to do before that."""
    if name != "Transcriber":
        raise AttributeError(f"module 'rtapp' has no attribute {name!r}")
    from rtapp.transcriber import Transcriber

    return Transcriber
