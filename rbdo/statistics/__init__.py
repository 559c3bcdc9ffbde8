"""One class for each kind of statistic, as a surrogate predicts it at one design."""
