general: null # General text, or an ARPA file
adapt: null # Sentences of the domain
phrases: null # Its fixed phrases
dev: null # To choose weights on
test: null # For perplexity in the domain
other: null # For perplexity outside it
generate: 0 # Generated phrases to add to the adaptation text
prose: null # Split paragraphs into sentences; by default where a text looks like prose
terms: null # Names and terms to favour
