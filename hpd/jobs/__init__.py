"""The work of a night, the same for the daemon, the commands and replay."""
