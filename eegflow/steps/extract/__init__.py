"""From stored signals to a cube."""
