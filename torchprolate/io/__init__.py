"""Reading measurements in the formats and conventions that users have, and writing results."""
