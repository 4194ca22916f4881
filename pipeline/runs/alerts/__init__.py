"""Alerts: what deserves one, the outbox that remembers it, and its delivery through Apprise."""
