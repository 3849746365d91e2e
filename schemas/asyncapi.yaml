asyncapi: 3.0.0
info:
  title: stream-dap
  version: 0.4.0
  description: Keeps the best assignment of couriers to orders, or of any rows to columns, while the weights change. Operations are the worker's.
  license:
    name: Apache-2.0
defaultContentType: application/json

servers:
  local:
    host: 127.0.0.1:9092
    protocol: kafka

channels:
  events:
    address: "{appId}.events"
    description: All publishers of one problem must use the same partitioner. A tombstone drops the problem.
    parameters:
      appId: {$ref: "#/components/parameters/appId"}
    messages:
      event: {$ref: "#/components/messages/event"}
  results:
    address: "{appId}.results"
    description: In each problem's order. After a crash a record may come again, with the same source and bytes.
    parameters:
      appId: {$ref: "#/components/parameters/appId"}
    messages:
      result: {$ref: "#/components/messages/result"}
      error: {$ref: "#/components/messages/error"}
  deadLetters:
    address: "{appId}.dead-letters"
    parameters:
      appId: {$ref: "#/components/parameters/appId"}
    messages:
      deadLetter: {$ref: "#/components/messages/deadLetter"}

operations:
  applyEvent:
    action: receive
    channel: {$ref: "#/channels/events"}
    reply:
      channel: {$ref: "#/channels/results"}
  sendResult:
    action: send
    channel: {$ref: "#/channels/results"}
  sendDeadLetter:
    action: send
    channel: {$ref: "#/channels/deadLetters"}

components:
  parameters:
    appId:
      description: The workers' --app-id.
      default: dap
  messageTraits:
    keyed:
      correlationId:
        location: $message.header#/correlation_id
      headers:
        type: object
        description: Copied from an event to its results.
        properties:
          correlation_id: {type: string}
          traceparent: {type: string}
          tracestate: {type: string}
      bindings:
        kafka:
          key: {type: string, description: "The problem's id, in UTF-8."}
  messages:
    event:
      traits: [{$ref: "#/components/messageTraits/keyed"}]
      payload: {$ref: ./event.schema.json}
    result:
      traits: [{$ref: "#/components/messageTraits/keyed"}]
      payload: {$ref: ./result.schema.json}
    error:
      traits: [{$ref: "#/components/messageTraits/keyed"}]
      payload: {$ref: ./error.schema.json}
    deadLetter:
      description: A refused record with its own key, bytes and headers; or an error record, if it was too large.
      contentType: application/octet-stream
      headers:
        type: object
        required: [code, message, topic, partition, offset]
        properties:
          code: {type: string}
          message: {type: string}
          topic: {type: string}
          partition: {type: string}
          offset: {type: string}
