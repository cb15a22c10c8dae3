# Two servers for the shop. With them up:
#   ORDERS_URL=postgres://shop:shop@127.0.0.1:5433/orders \
#   LEDGER_URL=postgres://shop:shop@127.0.0.1:5434/ledger npm start
x-postgres: &postgres
  image: postgres:17
  command: ['postgres', '-c', 'max_prepared_transactions=100']
  healthcheck:
    test: ['CMD', 'pg_isready', '--username', 'shop']
    interval: 2s
    retries: 15

services:
  orders:
    <<: *postgres
    environment: { POSTGRES_USER: shop, POSTGRES_PASSWORD: shop, POSTGRES_DB: orders }
    ports: ['127.0.0.1:5433:5432']
  ledger:
    <<: *postgres
    environment: { POSTGRES_USER: shop, POSTGRES_PASSWORD: shop, POSTGRES_DB: ledger }
    ports: ['127.0.0.1:5434:5432']
