"""Audits: replaying captures, merging and comparing sketch files, and the reports on them."""
