"""Reading only what is new in files that grow and rotate."""
