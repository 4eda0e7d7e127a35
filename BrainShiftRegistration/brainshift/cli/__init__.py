"""Private: the commands, a module each."""
