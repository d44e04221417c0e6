"""Statistics with the person as the unit, on plain arrays."""
