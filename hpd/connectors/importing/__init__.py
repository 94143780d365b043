"""Read history from files as meters, portals and spreadsheets export it."""
