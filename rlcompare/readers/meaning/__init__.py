"""Step 2: recognise what a table or nested data holds, if the file is not in the format of a known trainer."""
