"""Composing recipes, checking them, and the form in which a config is stored."""
