"""Reading and writing files. No reader runs code, and every writer is atomic."""
