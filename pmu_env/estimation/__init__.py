"""The least-squares state estimator, and the test of its residual."""
