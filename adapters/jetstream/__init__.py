"""NATS JetStream as the journal."""
