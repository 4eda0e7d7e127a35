"""Private: whole jobs, from files to files. `brainshift` exports the public ones."""
