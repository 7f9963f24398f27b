"""CTC models from Hugging Face. torch is imported only when one runs."""
