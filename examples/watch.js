// Prints the assignment of a problem that sends results by itself, at once and at each change. See docs/following.md.
//
//   npm install kafkajs
//   node watch.js 127.0.0.1:9092 dap city-1
const { randomUUID } = require("node:crypto");
const { Kafka, Partitioners, logLevel } = require("kafkajs");

const [brokers, app, problem] = process.argv.slice(2);
const token = randomUUID();
const marks = new Map(); // by input partition, the last offset and index
let parts = []; // of a split result
let copy = null; // the pairs, each as its JSON

function isRepeat({ partition, offset, index }) {
  const [lastOffset, lastIndex] = marks.get(partition) ?? [-1, 0];
  if (offset < lastOffset || (offset === lastOffset && index <= lastIndex)) return true;
  marks.set(partition, [offset, index]);
  return false;
}

// Returns a whole result, or null while parts are missing.
function join(record) {
  if (!record.part) return record;
  if (record.part.number === 0) parts = [];
  parts.push(record);
  if (parts.length !== record.part.of) return null;
  const all = (pick) => (pick(record) ? parts.flatMap(pick) : undefined);
  const changes = record.changes && { added: all((one) => one.changes.added), removed: all((one) => one.changes.removed) };
  return { ...parts[0], changes, published: all((one) => one.part.published) };
}

// Returns whether the copy may have changed.
function hear(result) {
  if (result.id === token) {
    if (result.type === "error") throw new Error(result.message);
    copy = new Set(result.published.map((pair) => JSON.stringify(pair)));
    return true;
  }
  if (!copy || !result.changes || result.assumed) return false;
  if (result.reset) copy.clear();
  for (const pair of result.changes.removed) copy.delete(JSON.stringify(pair));
  for (const pair of result.changes.added) copy.add(JSON.stringify(pair));
  return true;
}

async function main() {
  const kafka = new Kafka({ brokers: brokers.split(","), logLevel: logLevel.ERROR });
  const admin = kafka.admin();
  const consumer = kafka.consumer({ groupId: token, maxWaitTimeInMs: 200 });
  // The legacy partitioner would send the question to a partition that does not have the problem.
  const producer = kafka.producer({ createPartitioner: Partitioners.DefaultPartitioner });
  await Promise.all([admin.connect(), consumer.connect(), producer.connect()]);

  const topic = `${app}.results`;
  const ends = await admin.fetchTopicOffsets(topic); // before the question, so that its answer is not missed
  await consumer.subscribe({ topic });
  await consumer.run({
    async eachMessage({ message }) {
      if (message.key?.toString() !== problem) return;
      const record = JSON.parse(message.value);
      const result = isRepeat(record.source) ? null : join(record);
      if (result && hear(result)) console.log(JSON.stringify(Object.fromEntries([...copy].map((pair) => JSON.parse(pair)))));
    },
  });
  for (const { partition, offset } of ends) consumer.seek({ topic, partition, offset });

  const question = { op: "query", id: token, include: ["published"], assume: [], split: true, ignore_unknown: true };
  await producer.send({ topic: `${app}.events`, messages: [{ key: problem, value: JSON.stringify(question) }] });
}

main().catch((error) => {
  console.error(error.message);
  process.exit(1);
});
