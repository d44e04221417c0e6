"""What features are declared with and computed on."""
