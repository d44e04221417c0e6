"""What the papers' studies share."""
