"""What brings the daemon its steps."""
