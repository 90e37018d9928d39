"""Variant files: formats yield chunks, and one stage joins, filters and counts."""
