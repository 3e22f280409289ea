"""Users' files turned into labelled arrays."""
