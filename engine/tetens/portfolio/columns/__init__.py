"""The columns of a book: their names, their codes, and which header is which."""
