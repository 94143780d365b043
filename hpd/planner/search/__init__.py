"""The search for a good ON and OFF schedule, compiled by Numba."""
