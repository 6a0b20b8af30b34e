"""Captures on disk or in a pipe: finding, opening, decompressing, splitting and playing."""
