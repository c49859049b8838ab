"""From the files of trunk trials to their features, with or without a lake."""
