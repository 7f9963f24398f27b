enabled: true
uri: ${oc.env:MLFLOW_TRACKING_URI,null}
experiment: ${oc.env:MLFLOW_EXPERIMENT_NAME,asrlab}
log_model: false
