"""Configs, the runner, sweeps and executors."""
