"""One small loader a corpus."""
