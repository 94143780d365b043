"""A plant that shares no physics with hpd: EnergyPlus buildings with heating systems of their own.

It runs as a program of its own, ``python -m hpd.simulation.energyplus SITE.json SCORE.json``, and knows hpd
only by the plant protocol.
"""
