"""Asks a cube about any label: joins tables to it, and ranks its features."""
