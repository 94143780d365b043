"""What operators look at: the status, and the views that the dashboard and the report share."""
