"""A synthetic feeder and history, for trying hpd without any data."""
