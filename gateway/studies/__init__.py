"""What-if runs, and the plots and tables that report them."""
