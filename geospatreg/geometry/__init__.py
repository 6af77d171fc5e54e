"""Shapes in; touching pairs, lengths, distances and faults out. Nothing here knows of weights."""
