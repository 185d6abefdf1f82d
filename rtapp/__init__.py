"""Notewire: sound in, MIDI out. `Transcriber` is the public interface; every submodule is private."""

from rtapp.transcriber import Transcriber

__all__ = ["Transcriber"]
