launcher: joblib
n_jobs: 2
