"""The physics of a house: how it warms and cools, and what its parameters are."""
