export { PublishError } from './client/errors.js';
export { Producer } from './client/producer/producer.js';
export { defineTopic, type Payload, type Topic } from './client/topic.js';
export { type ErrorCode, QueueReaderError } from './errors.js';
export type { Duration } from './formats/duration.js';
export { InjectProducer } from './nest/clusters.js';
export {
  Backoff,
  Batch,
  CircuitBreaker,
  Concurrency,
  Debounce,
  Dedupe,
  Fair,
  Filter,
  Handler,
  MaxAge,
  On,
  RateLimit,
  Retry,
  Timed,
  Toggle,
  Validate,
} from './nest/decorators.js';
export { QueueReaderModule } from './nest/module.js';
export type { QueueReaderOptions } from './nest/options.js';
export { Readers } from './nest/readers.js';
export { runQueueReader } from './nest/standalone/run.js';
export type { BatchContext, MessageContext } from './reader/core/context.js';
export type { HandlerOptions } from './reader/core/definition.js';
export {
  deadLetter,
  drop,
  finish,
  type Outcome,
  PermanentError,
  postpone,
  requeue,
  slowDown,
} from './reader/core/outcomes.js';
export type { ReaderStatus } from './reader-status.js';
export { Metrics } from './telemetry/metrics/metrics.js';
