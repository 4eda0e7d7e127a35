"""MRML in and out, with no Qt. `Logic`, `Run` and `Job` in `logic` are public; the rest is private."""
