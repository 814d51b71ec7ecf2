"""Text, tables, data frames and plot axes, shared by the results of every layer."""
