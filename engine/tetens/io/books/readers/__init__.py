"""A reader for each format of a book, and what they share."""
