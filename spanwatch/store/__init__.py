"""Results and state: SQLite always, InfluxDB fed from a durable outbox."""
