launcher: joblib
n_jobs: 2 # Jobs at a time, with `joblib`
