"""Step 1 of reading: open a file as a sheet, a tree or TensorBoard's points, without interpreting the values."""
