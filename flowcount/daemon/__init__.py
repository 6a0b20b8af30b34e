"""`flowcount run`: settings, the step loop, metrics, HTTP, saved state and systemd."""
