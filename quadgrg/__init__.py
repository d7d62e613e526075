"""Optimisation to 30 digits, or as many as asked."""
