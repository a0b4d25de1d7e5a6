"""Scored runs with all that is known of them, the findings about them, and their JSON and CSV forms."""
