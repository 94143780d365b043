"""Judging readings: by their own history, the house's model, and its other sensors."""
