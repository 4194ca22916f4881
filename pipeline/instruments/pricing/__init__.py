"""The formulas behind the instruments. Each takes one number or an array for every input."""
