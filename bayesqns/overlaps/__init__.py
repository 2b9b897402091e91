"""Time-ordered overlaps of control matrices with correlation functions, compiled once for a table."""
