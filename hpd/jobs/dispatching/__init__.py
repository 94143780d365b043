"""The parts of `hpd.jobs.dispatch`."""
