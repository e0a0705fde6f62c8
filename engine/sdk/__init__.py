"""What a plugin builds on."""
