"""Estimation: sequential, joint and tau-matched."""
