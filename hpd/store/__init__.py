"""The SQL database. Functions here take a connection, so the caller decides the transaction."""
