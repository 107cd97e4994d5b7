"""The detector under noise: a least-squares state estimator, and a test of its residual."""
