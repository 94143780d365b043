"""From inputs to the planner's problem, and from its solution to a plan. No database."""
