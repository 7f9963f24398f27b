enabled: true # Log to MLflow
uri: ${oc.env:MLFLOW_TRACKING_URI,null} # By default SQLite in the workspace
experiment: ${oc.env:MLFLOW_EXPERIMENT_NAME,asrlab} # MLflow's experiment
log_model: false # Also log the recogniser as an MLflow model
