"""One HTML file about a run or a study. Its frame, style and script are in `templates/`."""
