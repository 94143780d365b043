"""From past errors to safety margins."""
