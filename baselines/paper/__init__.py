"""The paper's tables, printed beside computed."""
