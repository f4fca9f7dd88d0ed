"""What report.py writes into the manual, from the results in data/.

It reads every module here. A module's FIGURES maps a marker's name to a function that returns
Markdown, and its PICTURES maps a file's name in data/ to a function that draws at a given path.
"""
