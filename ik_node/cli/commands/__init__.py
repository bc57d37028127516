"""One file for each subcommand of `ik`, with its reports and pictures."""
