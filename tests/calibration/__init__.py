"""Slow statistical checks, which stay out of CI. See docs/calibration.md."""
