"""The files beside DATA: exchange rates, curves, spreads and implied volatilities.

Each is a `Feed`: its series as quoted, and the way from those to risk factors. Corrections and
checks speak of the series, since a person can find them in the file.
"""
