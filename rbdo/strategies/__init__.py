"""What a study is after: statistics at a fixed design, or the best design."""
