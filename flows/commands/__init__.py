"""What each command does, and how it shows the result."""
