"""The local page for reviewing beats and marks."""
