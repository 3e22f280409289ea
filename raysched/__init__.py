"""From epidemic case counts to a vaccine plan that holds up under uncertainty."""

__version__ = "0.1.0"
