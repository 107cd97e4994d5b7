"""The immutable grid, its DC power flow, and the file readers."""
