"""What each step can be told. Flags, configuration keys and keyword arguments all come from these models."""
