"""The exact mixed-integer model in Pyomo, for other solvers and as the tests' reference.

Importing a module of this package imports Pyomo, so callers do that only when they need it.
"""
