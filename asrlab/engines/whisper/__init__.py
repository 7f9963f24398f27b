"""Beam search of Whisper's decoder."""
