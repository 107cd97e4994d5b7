"""The best attack on a χ² test, found and proven: for the continuous game, and for the audit."""
