"""What the user sees: the terminal, tables, figures and pages."""
