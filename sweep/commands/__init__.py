"""One module for each subcommand. Its function `command` imports what is slow only when run."""
