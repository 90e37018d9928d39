"""The command line, which turns flags into calls of the library."""
