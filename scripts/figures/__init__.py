"""What report.py writes into the manual: a module for each page of results."""
