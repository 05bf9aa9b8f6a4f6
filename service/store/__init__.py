"""SQLAlchemy tables and queries, on SQLite or Postgres."""
