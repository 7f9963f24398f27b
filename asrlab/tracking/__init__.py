"""Logging results to MLflow, finding them there again, and the dashboard."""
