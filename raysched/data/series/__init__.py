"""From a table to values by date and place, and from those to counts that can be fitted."""
