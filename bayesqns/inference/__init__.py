"""From outcomes to a posterior, and the checks on it."""
