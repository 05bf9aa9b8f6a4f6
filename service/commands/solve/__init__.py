"""`diakopt solve`. Only `command` is imported for `--help`."""
