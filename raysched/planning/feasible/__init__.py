"""The valid plans: their constraints, and the projection and the rounding that keep those."""
