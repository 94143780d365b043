"""Plans one zone: `solve` takes a `Problem`, and gives a verified `Solution`."""
