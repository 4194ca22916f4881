"""The figures that supervisors ask for: stressed VaR, and Basel's, UCITS's and the SEC's."""
