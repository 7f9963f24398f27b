"""The `AcousticModel` protocol, and the kinds of model."""
