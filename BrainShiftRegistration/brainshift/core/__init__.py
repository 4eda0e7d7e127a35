"""The types that every layer shares. Needs numpy alone."""
