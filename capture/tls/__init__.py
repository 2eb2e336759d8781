"""TLS decryption with a key log."""
