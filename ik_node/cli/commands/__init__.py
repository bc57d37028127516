"""One module for each subcommand of `ik`. Its helpers' names begin with the command's name."""
