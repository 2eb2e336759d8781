"""What HTTP/1 and HTTP/2 share: messages, headers and transactions."""
