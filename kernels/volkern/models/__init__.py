"""Models: the law of x = log(spot / forward) and of its variances."""
