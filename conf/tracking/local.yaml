enabled: true
uri: null
experiment: asrlab
