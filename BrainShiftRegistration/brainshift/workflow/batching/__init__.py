"""Private: the parts of `workflow.cohort`."""
