"""Algorithm 1 on any composite problem: `minimize`, with its losses, penalties and sketches."""
