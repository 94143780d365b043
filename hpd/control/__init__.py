"""Real time: what each heat pump is told at this moment. No database, and no solver."""
