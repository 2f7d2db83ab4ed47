"""The markup, style and scripts of report.html."""
