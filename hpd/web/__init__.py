"""The daemon's HTTP side: the dashboard, the JSON API, health and metrics."""
