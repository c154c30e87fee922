"""What every report is made of: one Jinja environment, one style sheet and one kit of SVG charts."""
