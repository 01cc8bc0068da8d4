"""Pictures of values over one or two axes."""
