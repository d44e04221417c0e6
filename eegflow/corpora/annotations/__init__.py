"""Seizures and labels, from the files that list them."""
