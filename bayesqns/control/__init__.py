"""Pulses, sequences, tables of experiments and their control matrices."""
