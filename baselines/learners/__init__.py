"""Players that learn from rewards alone."""
