"""The suite: its terms, tuning, published runs, tables and pictures."""
