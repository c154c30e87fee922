"""From sheets of cells to the series of each sensor."""
