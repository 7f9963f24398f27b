"""Reading recordings: decoding, channels and voice-activity detection."""
