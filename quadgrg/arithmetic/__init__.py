"""Number types, reading numbers exactly, and tolerances derived from epsilon."""
