"""The reduced-gradient methods and their parts, generic in the arithmetic."""
