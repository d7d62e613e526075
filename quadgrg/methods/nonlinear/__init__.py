"""The methods for nonlinear programs, generic in the arithmetic."""
