"""The paper's experiments. Run one from the checkout with `python -m scripts.paper.NAME`."""
