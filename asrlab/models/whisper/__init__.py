"""Whisper's network, front end and tokens. torch is imported only when it runs."""
