"""The stages of a nonlinear solve, and the measurement of its digits."""
