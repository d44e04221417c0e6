"""The built-in banks, one module each."""
