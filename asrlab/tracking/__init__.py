"""Result files, plots, reports and MLflow."""
