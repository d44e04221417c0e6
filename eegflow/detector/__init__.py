"""The seizure detector, on plain arrays."""
