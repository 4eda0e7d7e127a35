"""`auto` where the current scan is a tracked ultrasound sweep. Docs/studies/ultrasound.md explains the steps."""
