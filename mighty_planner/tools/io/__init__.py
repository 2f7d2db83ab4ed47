"""Reading and writing users' files and sensors' messages."""
