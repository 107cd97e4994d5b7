"""The immutable grid: its topology, its DC power flow and its changing loads."""
