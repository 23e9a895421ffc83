"""What all compiled code builds on: its decorators and cache, the vector type, random draws."""
