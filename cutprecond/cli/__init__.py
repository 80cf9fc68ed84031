"""The command line. Nothing else knows about the terminal."""
