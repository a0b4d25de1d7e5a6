"""A reading that is stated as rules: its file, the interpreter that obeys it, and how one is written for a guess."""
