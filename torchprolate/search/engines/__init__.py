"""The engines, which score images and descend. `engine.py` says what the driver asks of them."""
