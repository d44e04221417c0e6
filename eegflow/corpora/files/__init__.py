"""Listing and reading local and remote files."""
