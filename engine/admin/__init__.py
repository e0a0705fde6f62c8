"""What the command line and the web both do."""
