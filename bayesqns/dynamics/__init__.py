"""From a model and a table of experiments to expectation values."""
