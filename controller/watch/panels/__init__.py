"""What the page shows of each job, as plain data. Nothing here needs the plotting library."""
