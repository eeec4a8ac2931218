"""What people see: the console, reports, plots and the terminal."""
