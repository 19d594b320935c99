"""What is stored, and how it is checked and migrated. docs/formats.md is the reference."""
