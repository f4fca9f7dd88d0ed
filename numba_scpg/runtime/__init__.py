"""What a run lives within: its limits and history, its threads, and the machine."""
