"""Scoring a user's detector against an attacker who adapts to it."""
