"""Reading `.inp` files as their authors saved them."""
