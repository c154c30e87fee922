"""From an answer to the street: places on the earth, files for a GIS, the work order, and the crew's reports."""
