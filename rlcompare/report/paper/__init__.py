"""OUT/paper: tables, a figure and an appendix that go into a paper as they are."""
