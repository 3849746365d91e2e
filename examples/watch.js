// Prints a problem's whole assignment, at once and then at each change. docs/following.md explains each step.
//
//   npm install kafkajs
//   node watch.js 127.0.0.1:9092 dap city-1
const { randomUUID } = require("node:crypto");
const { Kafka, Partitioners, logLevel } = require("kafkajs");

const [brokers, app, problem] = process.argv.slice(2);
const token = randomUUID();
const marks = new Map(); // by input partition, the last offset and index
let parts = []; // of a split result
let told = new Map(); // the pairs that the next `changes` start from, by row
let current = null;
let emits = false;
let isSilent = false;
let isLost = true; // `told` is not known
let waiting = false;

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
  return { ...parts[0], changes, assignment: all((one) => one.part.assignment) };
}

function changed(pairs, removed, added) {
  const fresh = new Map(pairs);
  for (const [row] of removed) fresh.delete(row);
  for (const [row, col] of added) fresh.set(row, col);
  return fresh;
}

const fold = ({ reset, changes }) => changed(reset ? [] : told, changes.removed, changes.added);
const same = (a, b) => a.size === b.size && [...a].every(([row, col]) => b.get(row) === col);

function hear(result) {
  if (result.type === "error") {
    if (result.id === token) throw new Error(result.message);
    if (result.code === "result_too_large") emits = false;
  } else if (result.id === token) {
    waiting = false;
    emits = result.settings?.emit === "on_change" || Boolean(result.settings?.emit_every);
    isSilent = !emits;
    if (result.reset) told = new Map();
    isLost = !result.changes; // it may be another problem now
    current = result.assignment ? new Map(result.assignment) : fold(result);
    if (result.assignment && result.changes) told = changed(current, result.changes.added, result.changes.removed);
  } else if (current && !result.assumed && result.changes) {
    current = told = fold(result);
    if (result.reset) emits = isSilent = false; // it may be another problem now
  } else if (current && !result.assumed && result.assignment) {
    current = new Map(result.assignment);
  }
}

async function main() {
  const kafka = new Kafka({ brokers: brokers.split(","), logLevel: logLevel.ERROR });
  const admin = kafka.admin();
  const consumer = kafka.consumer({ groupId: token, maxWaitTimeInMs: 200 });
  // The legacy partitioner would send the question to a partition that does not have the problem.
  const producer = kafka.producer({ createPartitioner: Partitioners.DefaultPartitioner });
  await Promise.all([admin.connect(), consumer.connect(), producer.connect()]);

  const topic = `${app}.results`;
  const ends = await admin.fetchTopicOffsets(topic); // before the first question, so that its answer is not missed
  await consumer.subscribe({ topic });
  await consumer.run({
    async eachMessage({ message }) {
      if (message.key?.toString() !== problem) return;
      const record = JSON.parse(message.value);
      const result = isRepeat(record.source) ? null : join(record);
      const before = current;
      if (result) hear(result);
      if (current && !(before && same(before, current))) console.log(JSON.stringify(Object.fromEntries(current)));
    },
  });
  for (const { partition, offset } of ends) consumer.seek({ topic, partition, offset });

  for (;;) {
    if (!waiting && (isLost || !emits || !same(current, told))) {
      waiting = true;
      const include = isLost ? ["changes", "settings", "assignment"] : ["changes", "settings"];
      const question = { op: "query", id: token, include, assume: [], split: true, ignore_unknown: true };
      // Only a real query becomes the previous answer, to which a silent problem's `switch_penalty` keeps.
      if (isSilent) Object.assign(question, { include: ["assignment", "settings"], assume: undefined });
      await producer.send({ topic: `${app}.events`, messages: [{ key: problem, value: JSON.stringify(question) }] });
    }
    await new Promise((resolve) => setTimeout(resolve, 1000));
  }
}

main().catch((error) => {
  console.error(error.message);
  process.exit(1);
});
