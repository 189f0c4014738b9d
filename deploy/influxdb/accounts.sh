#!/bin/sh
# InfluxDB's image runs this once, after its first set-up. Neither account reaches beyond the one bucket.
set -eu
bucket=$DOCKER_INFLUXDB_INIT_BUCKET_ID
influx v1 dbrp create --bucket-id "$bucket" --db spanwatch --rp autogen --default
influx v1 auth create --username spanwatch --password "$INFLUXDB_WRITER_PASSWORD" \
    --write-bucket "$bucket" --read-bucket "$bucket"
influx v1 auth create --username grafana --password "$INFLUXDB_READER_PASSWORD" --read-bucket "$bucket"
