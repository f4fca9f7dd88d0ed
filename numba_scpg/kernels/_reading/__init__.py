"""What the file readers need compiled."""
