"""Scaling, presolve, the stages, and counting digits."""
