// Publishes an order and a courier's position.
//
//   npm install kafkajs
//   node publish.js 127.0.0.1:9092 dap
const { Kafka, Partitioners, logLevel } = require("kafkajs");

const [brokers, app] = process.argv.slice(2);

// JSON.stringify would write null, which forbids a pair or leaves a field out.
function refuseNaN(field, value) {
  if (typeof value === "number" && !Number.isFinite(value)) throw new Error(`${field} is ${value}`);
  return value;
}

async function main() {
  const kafka = new Kafka({ brokers: brokers.split(","), logLevel: logLevel.NOTHING });
  // The legacy partitioner would put some problems on another partition than other clients do.
  const createPartitioner = Partitioners.DefaultPartitioner;
  const producer = kafka.producer({ createPartitioner, idempotent: true, maxInFlightRequests: 1 });
  await producer.connect();
  const events = [
    { op: "init", metric: "haversine", radius: 2000, if_absent: true },
    { op: "upsert_col", col: "pizza", at: { lat: 52.516, lon: 13.392 } },
    { op: "upsert_row", row: "ann", at: { lat: 52.52, lon: 13.405 }, ttl: 60 },
  ];
  const messages = events.map((event) => ({ key: "hamburg", value: JSON.stringify(event, refuseNaN) }));
  await producer.send({ topic: `${app}.events`, messages });
  await producer.disconnect();
}

main();
