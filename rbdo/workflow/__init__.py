"""A study from its opening to its result: analyze, solve, resume, drafts and runs by hand."""
