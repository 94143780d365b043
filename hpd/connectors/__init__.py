"""The outside world: sources, telemetry, imported files, publishing and devices."""
