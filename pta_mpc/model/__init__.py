"""What users describe: the layout and the work order."""
