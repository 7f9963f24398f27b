"""The decoder protocol and an adapter for each decoder."""
