"""Private: the modules' Qt widgets, written for Slicer's binding, PythonQt. All that touches MRML is in `scene`."""
