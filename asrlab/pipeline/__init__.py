"""The cached steps of an experiment. They know models and engines only by their protocols."""
