"""Tables in CSV and its kin, as instruments, spreadsheets and people really save them."""
