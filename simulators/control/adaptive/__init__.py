"""Plans that adapt: a rule that sets the controls at each review from what the series have shown by then."""
