"""The one statistical model of a district, which every command asks. docs/method.md gives its equations."""
