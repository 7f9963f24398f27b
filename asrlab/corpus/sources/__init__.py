"""Where a corpus comes from: files, downloads or speech synthesis."""
