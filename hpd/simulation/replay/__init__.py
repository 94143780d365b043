"""Backtests: the real jobs, day after day, with simulated houses in the real weather."""
