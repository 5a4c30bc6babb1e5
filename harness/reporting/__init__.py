"""Results for people to read: a table in the terminal, and a report in one HTML file."""
