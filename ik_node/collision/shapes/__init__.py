"""The kinds of shape, one in each file. `geometry` says what a kind must supply."""
