general: null
adapt: null
phrases: null
dev: null
test: null
other: null
generate: 0
prose: false
