"""What the text of a cell means: a number, a name, an age or a date."""
