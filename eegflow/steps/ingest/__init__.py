"""From source files to signals and a catalog."""
