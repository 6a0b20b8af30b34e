"""The settings: their table, the YAML file, single values, and the rules between them."""
