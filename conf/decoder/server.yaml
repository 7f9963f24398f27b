_target_: asrlab.engines.outside.server.ServerRecogniser
url: null # The address of an OpenAI-compatible server, such as `http://localhost:8000/v1`
name: whisper-1
revision: null
word_times: true # Ask the server for them. Some models refuse that
retries: 5 # After a busy or failing server's reply
language: null
scale: null
lm_weight: 1.0
insertion_penalty: 0.0
timeout: 20.0
