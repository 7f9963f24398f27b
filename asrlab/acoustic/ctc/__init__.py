"""Neural models from Hugging Face. Only this package imports torch, and only when such a model is used."""
