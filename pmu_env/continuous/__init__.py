"""The game whose attacker chooses each error: its rules, and a proof of the best attack."""
