"""Results as files: notes, pictures and pages."""
