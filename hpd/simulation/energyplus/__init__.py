"""A plant that shares no physics with hpd: EnergyPlus buildings with heating systems of their own.

It runs as a program of its own, and knows hpd only by the plant protocol::

    python -m hpd.simulation.energyplus SITE.json SCORE.json
"""
