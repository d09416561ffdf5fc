"""The database: its tables, its migrations, and the rows of panels."""
