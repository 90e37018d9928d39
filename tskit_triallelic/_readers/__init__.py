"""Readers that turn users' files and tree sequences into sites and counts."""
