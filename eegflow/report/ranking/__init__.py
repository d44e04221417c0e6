"""A ranking of features, in words and as a page."""
