"""What results share for people to read: text, tables, data frames and axes."""
