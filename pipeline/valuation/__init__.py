"""One module for each instrument, and a book's gain in each scenario."""
