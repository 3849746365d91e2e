# One Kafka node, two workers and a gateway. `docker compose up --scale worker=3` runs more.
# harness/cluster/local_kafka.py takes its broker settings from here.
services:
  kafka:
    image: apache/kafka:4.3.1
    restart: unless-stopped
    ports:
      - "127.0.0.1:${KAFKA_PORT:-9092}:9092"
    volumes:
      - kafka-data:/var/lib/kafka/data
    # Any KAFKA_* variable discards the image's own configuration, so this is the whole of it.
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_LISTENERS: OUTSIDE://:9092,INSIDE://:19092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: OUTSIDE://127.0.0.1:${KAFKA_PORT:-9092},INSIDE://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: OUTSIDE:PLAINTEXT,INSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_NUM_PARTITIONS: "1"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_NUM_PARTITIONS: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
      KAFKA_GROUP_MIN_SESSION_TIMEOUT_MS: "1000"
      KAFKA_LOG_CLEANER_BACKOFF_MS: "1000"
    healthcheck:
      test: ["CMD-SHELL", "/opt/kafka/bin/kafka-broker-api-versions.sh --bootstrap-server kafka:19092 > /dev/null"]
      interval: 10s
      timeout: 15s
      retries: 10
      start_period: 20s

  worker: &worker
    build: .
    restart: unless-stopped
    init: true
    read_only: true
    depends_on:
      kafka:
        condition: service_healthy
    environment:
      STREAM_DAP_BROKER: kafka:19092

  # A port can be published for one container only. This worker's page shows the others' problems too.
  page:
    <<: *worker
    ports:
      - "127.0.0.1:${WEB_PORTS:-6066}:6066"

  gateway:
    <<: *worker
    command: [gateway, --host, 0.0.0.0, --port, "6066", --token-file, /tokens]
    volumes:
      - ${GATEWAY_TOKENS:-./examples/tokens}:/tokens:ro
    ports:
      - "127.0.0.1:${GATEWAY_PORT:-8080}:6066"

volumes:
  kafka-data:
