"""`hpd run`: APScheduler wakes each duty, and the database says what is due."""
