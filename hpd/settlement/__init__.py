"""What a finished day brought, and what thermostats would have done. No database."""
