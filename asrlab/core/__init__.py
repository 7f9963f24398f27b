"""Errors, warnings, arrays, files, subprocesses and progress."""
