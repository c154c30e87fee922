"""Each stored format and its migrations."""
