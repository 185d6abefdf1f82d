"""Makes the shipped weights again: `python -m fitting --help`. Not installed."""
