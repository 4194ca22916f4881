"""Questions about a stored day: what drives its risk, and what would happen if."""
