"""Bayesian quantum noise spectroscopy."""
