"""From audio to feature frames, and their storage."""
