"""The stages that join the other parts, one module for each kind of recipe."""
