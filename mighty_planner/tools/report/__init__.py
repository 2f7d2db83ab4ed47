"""What people see: the HTML report, pictures and tables."""
