"""The window with its playback and keys, and video files."""
