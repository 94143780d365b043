"""The steps of `hpd.jobs.plan`."""
