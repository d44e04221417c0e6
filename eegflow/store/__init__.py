"""The only code that knows how a workspace is laid out."""
