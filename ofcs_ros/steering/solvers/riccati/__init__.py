"""An interior point method whose linear algebra is all Riccati sweeps. See docs/riccati.md."""
