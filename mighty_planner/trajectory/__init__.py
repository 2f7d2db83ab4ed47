"""The Hermite spline, its limits, and the proofs that it keeps them."""
