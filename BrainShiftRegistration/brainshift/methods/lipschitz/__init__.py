"""Private. Registration with an error bound, for deformations of bounded stretch (Ge, Lokare and Lobaton)."""
