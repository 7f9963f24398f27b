# docker compose -f docker/compose.yaml run --rm asrlab
# runs the demo and logs it to the MLflow server, which this machine reaches at http://127.0.0.1:5000.
services:
  mlflow:
    image: asrlab
    build: {context: .., dockerfile: docker/Dockerfile}
    entrypoint: [mlflow, server]
    command:
      - --backend-store-uri=sqlite:////store/mlflow.db
      - --artifacts-destination=/store/artifacts
      - --host=0.0.0.0 # inside the container; only loopback is published
      - --allowed-hosts=mlflow:5000,127.0.0.1:5000,localhost:5000
    environment:
      MLFLOW_DISABLE_TELEMETRY: "true"
    ports: ["127.0.0.1:5000:5000"]
    volumes: [store:/store]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:5000/health')"]
      interval: 3s
      retries: 40

  asrlab:
    image: asrlab
    pull_policy: never
    command: [run, recipe=demo, "tracking.uri=http://mlflow:5000"]
    volumes: [data:/data]
    depends_on:
      mlflow: {condition: service_healthy}

volumes:
  store:
  data:
