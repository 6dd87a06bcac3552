"""Write, read, verify and compare dataset folders."""
