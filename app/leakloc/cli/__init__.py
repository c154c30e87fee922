"""The `leakloc` command. Modules here import the library late, so that `--help` is instant."""
