"""Live links, and the taps on them."""
