"""The history folder: writing, merging and trimming its files, and reading a span of them."""
