"""Who may read and write: users, tokens, logins and restricted stations."""
