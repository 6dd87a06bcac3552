"""The command line: arguments, help texts and progress output."""
