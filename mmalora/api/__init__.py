"""The Python interface, from which the commands and their flags are made."""
