"""The paper's solver: soft constraints, minimised by L-BFGS."""
