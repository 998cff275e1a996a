"""An interior point method on Riccati sweeps. See docs/theory/solver.md."""
