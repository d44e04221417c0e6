"""What keeps a workspace whole: one writer at a time, and a spare of each file that cannot be computed again."""
