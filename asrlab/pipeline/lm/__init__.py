"""From texts to language models and their perplexities."""
