"""The providers of weather, PV and prices: one module each, which turns replies into series."""
