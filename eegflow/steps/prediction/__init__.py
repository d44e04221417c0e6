"""Models of any label but seizures: training one, its file, and running it over recordings."""
