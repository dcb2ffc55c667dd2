"""The JSON that other programs read from the service, by its routes or its topics."""

import msgspec

# Within a version, fields are only added.
VERSION = 1

encode = msgspec.json.Encoder(enc_hook=lambda number: number.item()).encode
