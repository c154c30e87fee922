"""What a cell says: numbers, dates, times and headings, as people write them."""
