"""Pictures of orbits: series, portraits and diagrams."""
