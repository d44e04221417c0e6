"""Training the seizure detector, running it and scoring its events."""
