"""Judging what has happened on a link: samples in, events out. It has no I/O and no clock."""
