"""What every other folder may use: errors, levels, money, days and settings."""
