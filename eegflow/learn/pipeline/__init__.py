"""What one fold fits."""
