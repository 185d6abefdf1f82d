"""Reading sound files, and writing any file safely."""
