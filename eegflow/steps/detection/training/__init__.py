"""Fits a detector to a cube, in bounded memory."""
