"""Delay, accuracy and cost beside the peers: `python -m bench --help`. Not installed."""
