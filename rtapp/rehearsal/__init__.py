"""Tempo, key, tuning and comparison with a score. All of it reads notes, and none of it delays one."""
