"""VALIDATE: finds each role's column, and checks each row once."""
