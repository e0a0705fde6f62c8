"""What several adapters share. It imports none of them."""
