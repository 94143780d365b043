"""The things that hpd talks about: the feeder, contracts, bills, commands, plans, outcomes."""
