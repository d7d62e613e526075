"""Speed and memory, measured beside peer solvers. The tests do not run these."""
