"""Presets: their keys, their files, and what they mean for the engine."""
