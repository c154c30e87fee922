"""Where to put pressure loggers, so that leaks in different pipes read differently."""
