"""Simulated houses: backtests, the EnergyPlus plant, the demo and the paper's study."""
