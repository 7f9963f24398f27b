"""Keeping a run's recogniser: choosing a system, saving or exporting it, and loading it again."""
