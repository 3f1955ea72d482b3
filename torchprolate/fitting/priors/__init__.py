"""What is believed of an image where the data are silent."""
