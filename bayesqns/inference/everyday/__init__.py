"""The model for a table that comes without one: its priors, its alternatives, and the choice among them by evidence."""
