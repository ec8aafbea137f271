"""What alters a galaxy's light."""
