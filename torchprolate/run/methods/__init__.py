"""The ways to make an image. Each hands its images to the judge as candidates."""
