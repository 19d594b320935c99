"""One module for each subcommand of `edge-agent`, each with `main(args) -> int`."""
