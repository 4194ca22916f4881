"""VaR, ES and contributions, from a book's weighted gains."""
