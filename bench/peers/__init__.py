"""Other libraries' ways to the same numbers. Each is imported only when it runs."""
