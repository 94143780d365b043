"""Forecasts of weather and load, and the distributionally robust margins for their errors."""
