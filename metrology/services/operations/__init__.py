"""Looking after the database itself: backup, restore, verification and upgrade."""
