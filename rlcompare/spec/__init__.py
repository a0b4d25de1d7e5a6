"""The typed records that describe a study and its runs, and their encoding as versioned JSON."""
