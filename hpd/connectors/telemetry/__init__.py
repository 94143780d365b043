"""Readings from the houses and the feeder, over MQTT and HTTP."""
