"""Decisions from a posterior: gates, protocols and the next measurements."""
