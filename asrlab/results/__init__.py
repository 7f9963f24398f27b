"""A run's records, its result folder, and the tables, plots and reports that are made from them."""
