"""The evaluator, which alone runs the model, its workers, and the record of its runs."""
