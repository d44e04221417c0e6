"""From a cube to scores."""
