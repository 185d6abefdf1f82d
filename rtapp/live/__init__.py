"""The live path: source, ring buffer, worker, port; and what watches, shows and records it."""
