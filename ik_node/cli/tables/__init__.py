"""Reading poses and paths from CSV files, as spreadsheets save them."""
