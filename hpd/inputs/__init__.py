"""What is known as of a time, read from the database as arrays. Missing stays NaN."""
