"""Risk groups from the features of trunk trials."""
