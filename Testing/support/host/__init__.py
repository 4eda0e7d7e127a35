"""Stands in for the desktop application: real MRML and real Qt, behind the names and rules of Slicer's own binding."""
