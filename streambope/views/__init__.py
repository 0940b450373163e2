"""A report as a page, a chart or metrics. Nothing here prints."""
