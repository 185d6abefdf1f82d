"""Notewire's models, as numba kernels. Private: use `rtapp.Transcriber`. `engine.py` is the place to start reading."""
