"""Material laws. Each is written once, and serves both the network and the DNS."""
