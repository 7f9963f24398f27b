"""The Julius program."""
