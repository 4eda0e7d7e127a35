"""MRI and CT."""
