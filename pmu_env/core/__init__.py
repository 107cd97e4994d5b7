"""What every kind of game offers: a board, rules, policies and a score."""
