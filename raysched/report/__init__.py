"""The terminal's output, the figures and the HTML pages."""
