"""A made-up network, for `flowcount demo`. Its packets are counted, and never sent."""

MADE_UP = "made up"  # as a backend
