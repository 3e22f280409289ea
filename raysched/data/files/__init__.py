"""Finding the table in a file of any format, as text."""
