"""Message bytes to samples and windows: JSON, Telegraf, Influx line protocol and Avro."""
